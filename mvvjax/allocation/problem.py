"""Problem 3 in scaled units, and a point of its primal and dual."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mvvjax.allocation.pairs import PairProblem
from mvvjax.allocation.shapes import PairByState, PerPair, SentByState
from mvvjax.allocation.water_filling import Filling, Groups, fill, water_filling
from mvvjax.jaxtools.products import matmul
from mvvjax.model.shapes import PerState, Scalar

# A higher peak, in scaled units, is lowered to this, so that its square stays well within the floats.
_HIGHEST_PEAKS = {"float32": 1e12, "float64": 1e50}


class ScaledProblem(NamedTuple):
    """Power is in a unit near the highest water level, so that energies are near 1."""

    gain: PairByState
    probability: PerState
    required_nats: PerPair
    groups: Groups
    peak: Scalar | None = None
    # Under a peak, every rate gets this share more, to survive the rounding of the results.
    rate_margin: Any = None

    @property
    def used(self) -> jax.Array:
        return self.required_nats > 0

    @property
    def sent(self) -> jax.Array:
        """[n, 1], False for padding."""
        return self.groups.member.any(axis=1, keepdims=True)

    def mean(self, per_state: jax.Array) -> jax.Array:
        return matmul(per_state, self.probability)

    def fill(self, multipliers: PerPair, power: SentByState) -> Filling:
        return fill(self.groups, multipliers, self.gain, power, self.peak)

    def water_filling(self, multipliers: PerPair) -> Filling:
        return water_filling(self.groups, multipliers, self.gain, peak=self.peak)

    @property
    def rounding(self) -> float:
        """A relative margin for rounding in a mean over the states."""
        return float(jnp.finfo(self.gain.dtype).eps) * (8 + math.sqrt(len(self.probability)) / 4)


class Iterate(NamedTuple):
    multipliers: PerPair
    surplus: PerPair  # nats received beyond the need
    share: SentByState  # of the slot
    slack: SentByState  # how far a view's value lies under the state's price of time
    power: SentByState
    power_slack: Any  # [n, S]: how far the worth of more power lies under 1. None unless power has a barrier
    peak_slack: Any = None  # [n, S]: how far it lies over 1. None without a peak


def energy_of(problem: ScaledProblem, point: Iterate) -> jax.Array:
    return problem.mean(point.share * point.power).sum()


def groups_of(pair_problem: PairProblem, views: int) -> Groups:
    member = (pair_problem.view == jnp.arange(views)[:, None]) & (pair_problem.required_nats > 0)
    return Groups(pair_problem.view, member.astype(pair_problem.required_nats.dtype))


def scaled(pair_problem: PairProblem, views: int, unit_w: jax.Array | float, result_eps: Scalar = 0.0) -> ScaledProblem:
    gain = pair_problem.gain_per_w.at[pair_problem.user].get(mode="promise_in_bounds") * unit_w
    problem = ScaledProblem(gain, pair_problem.probability, pair_problem.required_nats, groups_of(pair_problem, views))
    if pair_problem.peak_w is None:
        return problem
    # What `with_margin` shaves, and more.
    margin = jnp.asarray(4 * result_eps + 10 * jnp.finfo(gain.dtype).eps, gain.dtype)
    peak_w = jnp.minimum(pair_problem.peak_w, highest_peak_w(pair_problem, unit_w))
    return problem._replace(peak=peak_w / unit_w, rate_margin=margin)


def highest_peak_w(pair_problem: PairProblem, unit_w: jax.Array | float) -> jax.Array | float:
    return _HIGHEST_PEAKS[pair_problem.required_nats.dtype.name] * unit_w
