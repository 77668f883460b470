"""The limits on power, and the repair of a point within them. This class is the paper's, whose only limit is p >= 0.

Its methods are all that anyone asks of a limit. docs/proofs.md proves the repair.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from mvvjax.jaxtools.arrays import namespace, pytree
from mvvjax.jaxtools.products import matmul
from mvvjax.radio.groups import Groups
from mvvjax.shapes import Flag, Floats, PerPair, PerSent, PerState, Scalar, SentByState

# One array [n, S] for each bound on the power, in the order of `PowerLimit.signs`.
PerBound = tuple[Any, ...]


@pytree
@dataclass(frozen=True, eq=False)
class PowerLimit:
    """In watts, or in any unit after `in_units`."""

    is_bounded: ClassVar[bool] = False  # whether a rate can be too high for any power
    caps_rate: ClassVar[bool] = False  # whether a highest MCS is part of it
    signs: ClassVar[tuple[int, ...]] = (1,)  # how each bound's distance moves with the power
    most_boost: ClassVar[float] = np.inf

    @property
    def highest(self) -> Scalar | float:
        """Of any view and state."""
        return np.inf

    @property
    def rate_margin(self) -> Scalar | float:
        """The share by which every rate must be higher, to survive the rounding of the results."""
        return 0.0

    @property
    def on_power(self) -> "PowerLimit":
        """Without any highest MCS."""
        return self

    def with_power_limit(self, limit: "PowerLimit") -> "PowerLimit":
        """In place of `on_power`."""
        return limit

    def for_gains(self, gain: SentByState) -> "PowerLimit":
        """The limit on power alone that this is to streams of these gains."""
        return self

    def capped(self, nats: Floats) -> Floats:
        """What the highest MCS leaves of a capacity."""
        return nats

    def times(self, factor: Scalar | float) -> "PowerLimit":
        return self

    def in_units(self, unit_w: Scalar | float, result_eps: Scalar | float = 0.0) -> "PowerLimit":
        """For an allocator, whose results are rounded to floats of this epsilon."""
        return self

    def by_state(self) -> tuple[Floats, ...]:
        """Its tables [rows, S], for whoever takes the states in blocks."""
        return ()

    def with_states(self, tables: tuple[Floats, ...]) -> "PowerLimit":
        return self

    def most_mean_power(self, probability: PerState) -> Scalar | float:
        """No allocation spends more. So a lower bound above this proves that there is none."""
        return np.inf

    def highest_nats(self, gain: Floats) -> Floats:
        """For each entry of `gain` [rows, S], at the highest power."""
        return namespace(gain).where(gain == 0, 0.0, np.inf)

    def most_nats(self, gain: Floats, probability: PerState) -> Floats:
        """For each row of `gain` [rows, S], with every slot to itself."""
        xp = namespace(gain, probability)
        return xp.where(xp.einsum("rs,s->r", gain, probability) == 0, 0.0, np.inf)

    def proven(self, lower: Scalar, is_past_the_most: Flag, levels: PerSent) -> tuple[Scalar, Flag]:
        """What a lower bound at these water levels shows in watts: a bound, and whether there is no allocation."""
        return lower, False

    # The best power.

    def clipped(self, power: SentByState) -> SentByState:
        """A view's value is concave in its power, so the best power within the limits is the best one clipped."""
        return power

    def is_inside(self, power: SentByState) -> jax.Array:
        return power > 0

    def value_missed(self, missed: SentByState, power: SentByState, marginal: SentByState) -> jax.Array:
        """Lowers a bound on what a better power could add: to the tangent of phi, followed as far as the limit."""
        return jnp.where(marginal > 1, missed, jnp.fmin(missed, power * (1 - marginal)))

    # The barriers of an interior-point method. A slack is the multiplier of a bound.

    def distances(self, power: SentByState) -> PerBound:
        return (power,)

    def centred(self, level: SentByState, floor: SentByState, weights: PerBound) -> tuple[jax.Array, PerBound]:
        """The power and the slacks that maximise level * log(p + floor) - p, plus the barriers at these weights."""
        (weight,) = weights
        half = (level + weight - floor) / 2
        root = jnp.sqrt(half * half + weight * floor)
        power = jnp.where(half > 0, half + root, weight * floor / (root - half))
        return power, (weight / power,)

    def stiffness(self, power: SentByState, slacks: PerBound) -> Any:
        """The barriers' curvature, times the power."""
        return sum(slacks)

    def slacks_at(self, power: SentByState, marginal: SentByState) -> PerBound:
        """For a point that was found with no barriers."""
        return (jnp.zeros_like(power),)

    def changes_with(self, change: Any, power: SentByState, marginal: SentByState, slacks: PerBound) -> tuple[Any, Any]:
        """Of phi and of the worth of more power, to first order, when the limit itself moves."""
        return 0.0, 0.0

    # The repair. A boost b adds (b - 1) times the `raisable` part to each of a view's powers.

    def raisable(self, power: SentByState) -> SentByState:
        return power

    def enough_boost(self, groups: Groups, shortfall: PerPair, response: PerPair) -> PerSent:
        """A rate is convex in the logarithm of its view's power, so its tangent gives a boost that is surely enough."""
        return jnp.exp(groups.largest(shortfall / jnp.maximum(response, 0), -jnp.inf))

    def boosted_energy(self, spent: PerSent, raisable: PerSent, boost: PerSent) -> jax.Array:
        return matmul(raisable, boost) + (spent - raisable).sum()

    def boosted(self, power: SentByState, boost: PerSent) -> tuple[SentByState, PerSent]:
        """As powers and a factor on each view's. A common factor is kept apart, since derivatives need the optimum."""
        return power, boost

    def aimed_nats(self, required_nats: PerPair, spare_share: Scalar) -> PerPair:
        """What an allocator steers the rates to, if it can afford this share more."""
        return required_nats

    def against_rounding(
        self, power: SentByState, boost: PerSent, raisable: PerSent, energy: Scalar, rise: PerSent, shaved: Scalar
    ) -> tuple[SentByState, PerSent, Scalar]:
        """The `boosted` powers and their energy, such that the rates survive a `shaved` share of time.

        That takes this `rise` in the logarithm of each boost.
        """
        energy += matmul(raisable, boost * jnp.expm1(rise))
        return power, boost * jnp.exp(rise), jnp.where(jnp.isfinite(energy), energy, jnp.inf)
