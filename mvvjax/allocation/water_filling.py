"""Problem 5: each view's best power in each state, for given multipliers.

Arrays have the states on their last axis. P counts the (user, view) pairs, and n the views that they use.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.allocation.shapes import IndexPerPair, PairByState, PerPair, SentByPair, SentByState
from mvvjax.jaxtools.logarithm import log1p
from mvvjax.jaxtools.products import matmul
from mvvjax.model.shapes import Count, Scalar

# Newton steps from the water level: enough for a tight bound, and enough for every digit.
STEPS_FROM_LEVEL, STEPS_TO_SETTLE = 4, 7


class Groups(NamedTuple):
    """Which of the n views each pair belongs to."""

    view: IndexPerPair
    member: SentByPair  # 0 or 1; a padding pair belongs to none

    def total(self, per_pair: jax.Array) -> jax.Array:
        """Sums [P, ...] over each view's pairs."""
        return matmul(self.member, per_pair)

    def weighted_total(self, weight: PerPair, per_pair: jax.Array) -> jax.Array:
        return matmul(self.member * weight, per_pair)

    def largest(self, per_pair: jax.Array, empty: float) -> jax.Array:
        """The largest of [P] over each view's pairs."""
        return jnp.max(jnp.where(self.member > 0, per_pair, empty), axis=1)

    def spread(self, per_view: jax.Array) -> jax.Array:
        """Gives each pair its view's entry of [n, ...]."""
        return per_view.at[self.view].get(mode="promise_in_bounds")


class Filling(NamedTuple):
    """Water-filling, evaluated at a power that need not be the exact best."""

    power: SentByState
    nats: PairByState  # log(1 + p g)
    slope: PairByState  # its derivative in p
    marginal: SentByState  # the worth of more power; 1 at a best power that is positive
    value: SentByState  # phi at this power
    value_bound: SentByState  # never below the true phi


def water_filling(
    groups: Groups, multipliers: PerPair, gain: PairByState, steps: int = STEPS_FROM_LEVEL, peak: Scalar | None = None
) -> Filling:
    """From each view's water level, which lies above its best power in every state."""
    level = groups.total(multipliers)[:, None] * jnp.ones(gain.shape[1], gain.dtype)
    return fill(groups, multipliers, gain, clipped(best_power(groups, multipliers, gain, level, steps), peak), peak)


def clipped(power: SentByState, peak: Scalar | None) -> jax.Array:
    """A view's value is concave in its power, so the best power under a peak is the best one clipped."""
    return jnp.asarray(power) if peak is None else jnp.minimum(power, peak)


def best_power(groups: Groups, multipliers: PerPair, gain: PairByState, guess: SentByState, steps: Count) -> jax.Array:
    """Solves sum_j multiplier_j / (p + 1 / gain_j) = 1 for p >= 0, in each view and state.

    The reciprocal of the sum is concave and nearly linear in p, so Newton's method on it converges from any guess.
    """

    def refine(_: int, power: SentByState) -> jax.Array:
        slope = gain / (1 + groups.spread(power) * gain)
        marginal = groups.weighted_total(multipliers, slope)
        curvature = groups.weighted_total(multipliers, slope * slope)
        has_gain = curvature > 0
        return jnp.where(
            has_gain, jnp.maximum(power + (marginal - 1) * marginal / jnp.where(has_gain, curvature, 1), 0), 0
        )

    return lax.fori_loop(0, steps, refine, guess)


def one_term(
    groups: Groups, multipliers: PerPair, gain: PairByState, guess: SentByState
) -> tuple[jax.Array, jax.Array]:
    """The level / (p + floor) that matches sum_j multiplier_j / (p + 1 / gain_j) and its slope at `guess`."""
    slope = gain / (1 + groups.spread(guess) * gain)
    marginal, curvature = groups.weighted_total(multipliers, slope), groups.weighted_total(multipliers, slope * slope)
    has_gain = curvature > 0
    shifted = marginal / jnp.where(has_gain, curvature, 1)
    return marginal * shifted, jnp.where(has_gain, jnp.maximum(shifted - guess, 0), 1)


def barrier_power(
    groups: Groups, multipliers: PerPair, gain: PairByState, guess: SentByState, barrier: SentByState | Scalar
) -> jax.Array:
    """One step towards the p > 0 with sum_j multiplier_j / (p + 1 / gain_j) + `barrier` / p = 1.

    The sum is replaced by `one_term`, which leaves a quadratic.
    """
    level, floor = one_term(groups, multipliers, gain, guess)
    half = (level + barrier - floor) / 2
    root = jnp.sqrt(half * half + barrier * floor)
    return jnp.where(half > 0, half + root, barrier * floor / (root - half))


@jax.custom_jvp
def settled_power(groups: Groups, multipliers: PerPair, gain: PairByState, power: SentByState) -> jax.Array:
    """`power`, which `best_power` has settled, with the true derivatives of every order."""
    return power


@settled_power.defjvp
def _power_rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
    (groups, multipliers, gain, _), (_, multipliers_change, gain_change, _) = primals, tangents
    power = settled_power(*primals)
    damped = 1 / (1 + groups.spread(power) * gain)
    push = groups.weighted_total(multipliers_change, gain * damped)
    push += groups.weighted_total(multipliers, gain_change * damped**2)
    curvature = groups.weighted_total(multipliers, (gain * damped) ** 2)
    return power, jnp.where(power > 0, push / jnp.where(power > 0, curvature, 1), 0)


def fill(
    groups: Groups, multipliers: PerPair, gain: PairByState, power: SentByState, peak: Scalar | None = None
) -> Filling:
    snr = groups.spread(power) * gain
    nats, slope = log1p(snr), gain / (1 + snr)
    value = groups.weighted_total(multipliers, nats) - power
    marginal = groups.weighted_total(multipliers, slope)
    # Tangents to the logarithms, with their slopes scaled to sum to 1, bound what a better power could add.
    missed = groups.total(multipliers)[:, None] * (marginal - 1) ** 2 / marginal
    # Where less power would be better, so does the tangent to phi itself.
    missed = jnp.where(marginal > 1, missed, jnp.fmin(missed, power * (1 - marginal)))
    if peak is not None:
        missed = jnp.where(marginal > 1, jnp.fmin(missed, (peak - power) * (marginal - 1)), missed)
    return Filling(power, nats, slope, marginal, value, value + missed)
