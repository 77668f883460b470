"""The views on the air, and Problem 5: each view's best power in each state, for given multipliers.

Power is in any unit, and a gain is the SNR that the unit gives. A view's value phi is the worth of its users' nats at
their multipliers, less its power and the power that is drawn on the air.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.jaxtools.arrays import pytree
from mvvjax.jaxtools.products import matmul, quotient
from mvvjax.radio import capacity
from mvvjax.radio.groups import Groups
from mvvjax.radio.limit import PerBound, PowerLimit
from mvvjax.shapes import Count, Floats, PairByPair, PairByState, PerPair, PerState, Scalar, SentByState

# Newton steps from the water level: enough for a tight bound, and enough for every digit.
STEPS_FROM_LEVEL, _STEPS_TO_SETTLE = 4, 7


class Filling(NamedTuple):
    """Water-filling, evaluated at a power that need not be the exact best."""

    power: SentByState
    nats: PairByState
    slope: PairByState  # their derivative in the power
    marginal: SentByState  # the worth of more power; 1 at a best power that is inside its limits
    value: SentByState  # phi at this power
    value_bound: SentByState  # never below the true phi


@pytree
@dataclass(frozen=True, eq=False)
class Streams:
    groups: Groups
    gain: PairByState
    probability: PerState
    limit: PowerLimit
    on_air: Scalar | None

    @property
    def sent(self) -> jax.Array:
        """[n, 1], False for padding."""
        return self.groups.member.any(axis=1, keepdims=True)

    @property
    def rounding(self) -> float:
        """A relative margin for rounding in a mean over the states."""
        return float(jnp.finfo(self.gain.dtype).eps) * (8 + math.sqrt(len(self.probability)) / 4)

    def mean(self, per_state: jax.Array) -> jax.Array:
        return matmul(per_state, self.probability)

    def by_state(self) -> tuple[Floats, ...]:
        """The tables [rows, S] that `with_states` replaces."""
        return self.gain, *self.limit.by_state()

    def with_states(self, tables: tuple[Floats, ...], probability: Floats) -> Self:
        limit = self.limit.with_states(tables[1:])
        return dataclasses.replace(self, gain=tables[0], probability=probability, limit=limit)

    def energy(self, share: Floats, power: Floats) -> Floats:
        """Of this share of a slot, at these powers [n, ...]."""
        return share * (power if self.on_air is None else power + jnp.where(self.sent, self.on_air, 0))

    def fill(self, multipliers: PerPair, power: SentByState) -> Filling:
        groups, received = self.groups, self.groups.spread(power)
        nats, slope = capacity.nats_at(received, self.gain), capacity.slope_at(received, self.gain)
        value = groups.weighted_total(multipliers, nats) - self.energy(1.0, power)
        marginal = groups.weighted_total(multipliers, slope)
        # Tangents to the logarithms, with their slopes scaled to sum to 1, bound what a better power could add.
        missed = groups.total(multipliers)[:, None] * (marginal - 1) ** 2 / marginal
        return Filling(power, nats, slope, marginal, value, value + self.limit.value_missed(missed, power, marginal))

    def water_filling(self, multipliers: PerPair, steps: int = STEPS_FROM_LEVEL) -> Filling:
        return self.fill(multipliers, self.best_power(multipliers, self.levels(multipliers), steps))

    def levels(self, multipliers: PerPair) -> SentByState:
        """Each view's water level, which lies above its best power in every state."""
        return self.groups.total(multipliers)[:, None] * jnp.ones_like(self.probability)

    def curvature(self, multipliers: PerPair, slope: PairByState) -> jax.Array:
        """How fast the worth of more power falls with the power."""
        return self.groups.weighted_total(multipliers, slope * slope)

    def is_idle(self, multipliers: PerPair) -> jax.Array:
        """[n, S], where the best power is 0."""
        return self.groups.weighted_total(multipliers, self.gain) <= 1

    def best_power(self, multipliers: PerPair, guess: SentByState, steps: Count) -> SentByState:
        return self.limit.clipped(self._unclipped_power(multipliers, guess, steps))

    def differentiable_power(self, multipliers: PerPair) -> SentByState:
        """The best power to every digit, with its true derivatives of every order."""
        frozen, prices = lax.stop_gradient((self, multipliers))
        power = frozen._unclipped_power(prices, frozen.levels(prices), _STEPS_TO_SETTLE)
        return self.limit.clipped(_settled_power(self.groups, multipliers, self.gain, power))

    def centred_power(self, multipliers: PerPair, guess: SentByState, weights: PerBound) -> tuple[jax.Array, PerBound]:
        """One step towards the best power between barriers of these weights, and their slacks.

        A view's users are replaced by the one whose worth of power, and its slope, match theirs at `guess`.
        """
        marginal, curvature = self._marginal_and_curvature(multipliers, guess)
        shifted = marginal / jnp.where(curvature > 0, curvature, 1)
        floor = jnp.where(curvature > 0, jnp.maximum(shifted - guess, 0), 1)
        return self.limit.centred(marginal * shifted, floor, weights)

    def rate_matrix(
        self, filling: Filling, blend: SentByState, weight: SentByState, others: SentByState, by_power: SentByState
    ) -> PairByPair:
        """How each pair's rate follows each multiplier, through time and power.

        A share follows its view's phi by `weight`, of which `blend` is the share in its state and `others` the sum
        over the other views. `by_power` is the share times the power's response to its worth.
        """
        groups, probability, nats, slope = self.groups, self.probability, filling.nats, filling.slope
        within = matmul(groups.spread(blend * others * probability) * nats, nats.T)
        within += matmul(groups.spread(by_power * probability) * slope, slope.T)
        across = matmul(groups.spread(blend * probability) * nats, (groups.spread(weight) * nats).T)
        return jnp.where(groups.view[:, None] == groups.view, within, -across)

    def softmax_rate_matrix(
        self, multipliers: PerPair, filling: Filling, share: SentByState, temperature: Floats
    ) -> PairByPair:
        """For the best powers, and shares that are a softmax of phi."""
        is_free = self.limit.is_inside(filling.power)
        by_power = jnp.where(is_free, share / jnp.where(is_free, self.curvature(multipliers, filling.slope), 1), 0)
        return self.rate_matrix(filling, share, share / temperature, (1 - share) / temperature, by_power)

    def _marginal_and_curvature(self, multipliers: PerPair, power: SentByState) -> tuple[jax.Array, jax.Array]:
        slope = capacity.slope_at(self.groups.spread(power), self.gain)
        return self.groups.weighted_total(multipliers, slope), self.curvature(multipliers, slope)

    def _unclipped_power(self, multipliers: PerPair, guess: SentByState, steps: Count) -> jax.Array:
        """Solves sum_j multiplier_j / (p + 1 / gain_j) = 1 for p >= 0.

        The sum's reciprocal is concave and nearly linear in p, so Newton's method on it converges from any guess.
        """

        def refine(_: int, power: SentByState) -> jax.Array:
            marginal, curvature = self._marginal_and_curvature(multipliers, power)
            step = quotient((marginal - 1) * marginal, curvature)
            return jnp.where(curvature > 0, jnp.maximum(power + step, 0), 0)

        return lax.fori_loop(0, steps, refine, guess)


@jax.custom_jvp
def _settled_power(groups: Groups, multipliers: PerPair, gain: PairByState, power: SentByState) -> jax.Array:
    return power


@_settled_power.defjvp
def _power_rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
    (groups, multipliers, gain, _), (_, multipliers_change, gain_change, _) = primals, tangents
    power = _settled_power(*primals)
    slope = capacity.slope_at(groups.spread(power), gain)
    slope_change = capacity.changes_with_gain(groups.spread(power), gain, gain_change)[1]
    push = groups.weighted_total(multipliers_change, slope) + groups.weighted_total(multipliers, slope_change)
    curvature = groups.weighted_total(multipliers, slope * slope)
    return power, jnp.where(power > 0, push / jnp.where(power > 0, curvature, 1), 0)
