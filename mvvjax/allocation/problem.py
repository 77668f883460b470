"""Problem 3 in scaled units, and a point of its primal and dual."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import jax

from mvvjax.allocation.pairs import PairProblem
from mvvjax.jaxtools.arrays import pytree
from mvvjax.jaxtools.kept import keepable
from mvvjax.radio.limit import PerBound
from mvvjax.radio.streams import Streams
from mvvjax.shapes import PerPair, Scalar, SentByState


@pytree
@dataclass(frozen=True, eq=False)
class ScaledProblem(Streams):
    """Power is in a unit near the highest water level, so that energies are near 1.

    With power on the air, the last view is the time in which the station sleeps. It has no user, and costs nothing.
    """

    required_nats: PerPair

    @property
    def used(self) -> jax.Array:
        return self.required_nats > 0

    @property
    def takes_time(self) -> jax.Array:
        """[n, 1], False for padding."""
        return self.sent if self.on_air is None else self.sent.at[-1].set(True)

    def awake(self, share: SentByState) -> SentByState:
        """Without the sleep, in which a barrier leaves some power that is never sent."""
        return share if self.on_air is None else share.at[-1].set(0)

    def requiring(self, required_nats: PerPair) -> "ScaledProblem":
        return dataclasses.replace(self, required_nats=required_nats)


@keepable
class Iterate(NamedTuple):
    multipliers: PerPair
    surplus: PerPair  # nats received beyond the need
    share: SentByState  # of the slot
    slack: SentByState  # how far a view's value lies under the state's price of time
    power: SentByState
    power_slacks: PerBound = ()  # empty unless the power has barriers


def energy_of(problem: ScaledProblem, point: Iterate) -> jax.Array:
    return problem.mean(problem.energy(problem.awake(point.share), point.power)).sum()


def scaled(pair_problem: PairProblem, views: int, unit_w: jax.Array | float, result_eps: Scalar = 0.0) -> ScaledProblem:
    gain_per_w = pair_problem.gain_per_w.at[pair_problem.user].get(mode="promise_in_bounds")
    limit = pair_problem.limit.for_gains(gain_per_w).in_units(unit_w, result_eps)
    on_air = None if pair_problem.on_air_w is None else pair_problem.on_air_w / unit_w
    streams = pair_problem.groups(views), gain_per_w * unit_w, pair_problem.probability, limit, on_air
    return ScaledProblem(*streams, pair_problem.required_nats)
