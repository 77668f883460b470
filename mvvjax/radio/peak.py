"""A highest power: one number, one for each state, or one for each view and state."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from mvvjax.jaxtools.arrays import namespace, pytree
from mvvjax.jaxtools.products import matmul
from mvvjax.radio import capacity
from mvvjax.radio.groups import Groups
from mvvjax.radio.limit import PerBound, PowerLimit
from mvvjax.shapes import Flag, Floats, PerPair, PerSent, PerState, Scalar, SentByState

# A higher peak, in an allocator's units, is lowered to this, so that its square stays well within the floats.
_HIGHEST_PEAKS = {"float32": 1e12, "float64": 1e50}
_REFINEMENTS = 2


@pytree
@dataclass(frozen=True, eq=False)
class Peak(PowerLimit):
    """A view that is always at its peak cannot be boosted. So its rate is aimed high, and has a margin of its own."""

    peak: Floats  # a number, [1, S] or [n, S]
    margin: Scalar | None = None

    is_bounded: ClassVar[bool] = True
    signs: ClassVar[tuple[int, ...]] = (1, -1)
    most_boost: ClassVar[float] = 2.0

    @property
    def highest(self) -> Scalar:
        return self.peak.max()

    @property
    def rate_margin(self) -> Scalar:
        return self.margin

    def times(self, factor: Scalar | float) -> "Peak":
        return type(self)(self.peak * factor)

    def in_units(self, unit_w: Scalar | float, result_eps: Scalar | float = 0.0) -> "Peak":
        # What `against_rounding` shaves, and more.
        margin = jnp.asarray(4 * result_eps + 10 * jnp.finfo(self.peak.dtype).eps, self.peak.dtype)
        return type(self)(jnp.minimum(self.peak, _HIGHEST_PEAKS[self.peak.dtype.name] * unit_w) / unit_w, margin)

    def by_state(self) -> tuple[Floats, ...]:
        return (self.peak,) if self.peak.ndim else ()

    def with_states(self, tables: tuple[Floats, ...]) -> "Peak":
        return dataclasses.replace(self, peak=tables[0]) if tables else self

    def most_mean_power(self, probability: PerState) -> Scalar:
        return (self.peak.max(axis=0) * probability).sum() if self.peak.ndim else self.peak * probability.sum()

    def highest_nats(self, gain: Floats) -> Floats:
        return capacity.nats_at(self.peak, gain)

    def most_nats(self, gain: Floats, probability: PerState) -> Floats:
        at_peak = (self.highest_nats(gain) * probability).sum(axis=1)
        return namespace(at_peak).fmin(at_peak, super().most_nats(gain, probability))

    def proven(self, lower: Scalar, is_past_the_most: Flag, levels: PerSent) -> tuple[Scalar, Flag]:
        """A peak that `in_units` may have lowered refutes nothing. Its bound holds only if it clips no water level."""
        surely_kept = _HIGHEST_PEAKS[self.peak.dtype.name] / 2
        is_true = self.highest < surely_kept
        return jnp.where(is_true | (levels <= surely_kept).all(), lower, 0), is_true & is_past_the_most

    def clipped(self, power: SentByState) -> SentByState:
        return namespace(power, self).minimum(power, self.peak)

    def is_inside(self, power: SentByState) -> jax.Array:
        return (power > 0) & (power < self.peak)

    def value_missed(self, missed: SentByState, power: SentByState, marginal: SentByState) -> jax.Array:
        return jnp.fmin(missed, (marginal - 1) * jnp.where(marginal > 1, self.peak - power, -power))

    def distances(self, power: SentByState) -> PerBound:
        """Never quite 0 under the peak, so that it can divide."""
        return power, jnp.maximum(self.peak - power, jnp.finfo(power.dtype).eps * self.peak)

    def centred(self, level: SentByState, floor: SentByState, weights: PerBound) -> tuple[jax.Array, PerBound]:
        """Solves level / (p + floor) + lower / p - upper / (peak - p) = 1.

        In u = p peak / (peak - p), two poles equal a line. Holding the line at its value for too large a u leaves a
        quadratic, whose root is too small. So does one pole that matches both, which takes that root further.
        """
        peak, (lower, upper) = self.peak, weights
        narrowing = peak / (peak + floor)
        weight, offset = level * narrowing**2, floor * narrowing
        rise, intercept = upper / peak**2, 1 - level / (peak + floor) + (upper - lower) / peak

        def root(weight: jax.Array, offset: jax.Array | float) -> jax.Array:
            half = (intercept - rise * offset) / 2
            radius = jnp.sqrt(half * half + rise * weight)
            return jnp.where(half > 0, weight / (half + radius), (radius - half) / rise) - offset

        def root_at(price: jax.Array) -> jax.Array:
            half = (weight + lower - price * offset) / 2
            radius = jnp.sqrt(half * half + price * lower * offset)
            return jnp.where(half > 0, (half + radius) / price, lower * offset / (radius - half))

        most = jnp.fmin(root(weight + lower, 0.0), jnp.where(intercept > 0, root_at(intercept), jnp.inf))
        # The line is never under the poles there, but for its rounding.
        price = jnp.maximum(intercept + rise * most, weight / (most + offset) + lower / most)
        least = jnp.fmax(root(jnp.broadcast_to(lower, level.shape), 0.0), root_at(price))
        stretched = jnp.fmax(least, root(weight, offset))
        for _ in range(_REFINEMENTS):
            first, second = weight / (stretched + offset), lower / stretched
            shifted = (first + second) / (first / (stretched + offset) + second / stretched)
            stretched = jnp.fmax(least, root((first + second) * shifted, jnp.maximum(shifted - stretched, 0)))
        power = jnp.minimum(stretched / (1 + stretched / peak), peak)
        return power, (lower / power, upper * (1 + stretched / peak) / peak)

    def stiffness(self, power: SentByState, slacks: PerBound) -> Any:
        return slacks[0] + power * slacks[1] / self.distances(power)[1]

    def slacks_at(self, power: SentByState, marginal: SentByState) -> PerBound:
        return jnp.zeros_like(power), jnp.where(power < self.peak, 0, jnp.maximum(marginal - 1, 0))

    def changes_with(self, change: Any, power: SentByState, marginal: SentByState, slacks: PerBound) -> tuple[Any, Any]:
        # Far under the peak, what more power would be worth is only rounding.
        price = jnp.where(power > self.peak / 2, jnp.maximum(marginal - 1, 0), 0)
        return price * change.peak, slacks[1] / self.distances(power)[1] * change.peak

    def raisable(self, power: SentByState) -> SentByState:
        """So a boost at most doubles a power, and never passes the peak."""
        return jnp.minimum(power, self.peak - power)

    def enough_boost(self, groups: Groups, shortfall: PerPair, response: PerPair) -> PerSent:
        """Adding t times the raisable part gains t / (1 + t) times the response, since log(1 + x) >= x / (1 + x)."""
        rise = groups.largest(shortfall / jnp.maximum(response, jnp.finfo(response.dtype).tiny), -1)
        return 1 / (1 - jnp.clip(rise, -1, 1))

    def boosted_energy(self, spent: PerSent, raisable: PerSent, boost: PerSent) -> jax.Array:
        return jnp.where((boost <= self.most_boost).all(), spent.sum() + matmul(raisable, boost - 1), jnp.inf)

    def boosted(self, power: SentByState, boost: PerSent) -> tuple[SentByState, PerSent]:
        rise = jnp.minimum(boost, self.most_boost) - 1
        return self.clipped(power + rise[:, None] * self.raisable(power)), jnp.ones_like(boost)

    def aimed_nats(self, required_nats: PerPair, spare_share: Scalar) -> PerPair:
        return required_nats * (1 + self.rate_margin + spare_share)

    def against_rounding(
        self, power: SentByState, boost: PerSent, raisable: PerSent, energy: Scalar, rise: PerSent, shaved: Scalar
    ) -> tuple[SentByState, PerSent, Scalar]:
        """The rates have their margin already. The power is kept a few roundings under the peak."""
        power, factor = self.boosted(power, boost)
        return power, factor * (1 - shaved), energy * (1 - shaved)
