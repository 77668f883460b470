"""Problem 5: each view's best power in each state, for given multipliers.

Arrays have the states on their last axis. P counts the (user, view) pairs, and n the views that they use.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.jaxtools.logarithm import log1p


class Groups(NamedTuple):
    """Which of the n views each pair belongs to."""

    view: jax.Array  # [P]
    member: jax.Array  # [n, P], 0 or 1; a padding pair belongs to none

    def total(self, per_pair: jax.Array) -> jax.Array:
        """Sums [P, ...] over each view's pairs."""
        return matmul(self.member, per_pair)

    def weighted_total(self, weight: jax.Array, per_pair: jax.Array) -> jax.Array:
        return matmul(self.member * weight, per_pair)

    def largest(self, per_pair: jax.Array, empty: float) -> jax.Array:
        """The largest of [P] over each view's pairs."""
        return jnp.max(jnp.where(self.member > 0, per_pair, empty), axis=1)

    def spread(self, per_view: jax.Array) -> jax.Array:
        """Gives each pair its view's entry of [n, ...]."""
        return per_view.at[self.view].get(mode="promise_in_bounds")


class Filling(NamedTuple):
    """Water-filling, evaluated at a power that need not be the exact best."""

    power: jax.Array  # [n, S]
    nats: jax.Array  # [P, S], log(1 + p g)
    slope: jax.Array  # [P, S], its derivative in p
    marginal: jax.Array  # [n, S], the worth of more power; 1 at a best power that is positive
    value: jax.Array  # [n, S], phi at this power
    value_bound: jax.Array  # [n, S], never below the true phi


def matmul(left: jax.Array, right: jax.Array) -> jax.Array:
    # A GPU would otherwise round float32 products to ten bits.
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def best_power(groups: Groups, multipliers: jax.Array, gain: jax.Array, guess: jax.Array, steps: int) -> jax.Array:
    """Solves sum_j multiplier_j / (p + 1 / gain_j) = 1 for p >= 0, in each view and state.

    The reciprocal of the sum is concave and nearly linear in p, so Newton's method on it converges from any guess.
    """

    def refine(_: int, power: jax.Array) -> jax.Array:
        slope = gain / (1 + groups.spread(power) * gain)
        marginal = groups.weighted_total(multipliers, slope)
        curvature = groups.weighted_total(multipliers, slope * slope)
        heard = curvature > 0
        return jnp.where(heard, jnp.maximum(power + (marginal - 1) * marginal / jnp.where(heard, curvature, 1), 0), 0)

    return lax.fori_loop(0, steps, refine, guess)


def barrier_power(
    groups: Groups, multipliers: jax.Array, gain: jax.Array, guess: jax.Array, barrier: jax.Array
) -> jax.Array:
    """One step towards the p > 0 with sum_j multiplier_j / (p + 1 / gain_j) + `barrier` / p = 1.

    The sum is replaced by the one term level / (p + floor) that matches it at `guess`, which leaves a quadratic.
    """
    slope = gain / (1 + groups.spread(guess) * gain)
    marginal, curvature = groups.weighted_total(multipliers, slope), groups.weighted_total(multipliers, slope * slope)
    heard = curvature > 0
    shifted = marginal / jnp.where(heard, curvature, 1)
    level, floor = marginal * shifted, jnp.where(heard, jnp.maximum(shifted - guess, 0), 1)
    half = (level + barrier - floor) / 2
    root = jnp.sqrt(half * half + barrier * floor)
    return jnp.where(half > 0, half + root, barrier * floor / (root - half))


@jax.custom_jvp
def settled_power(groups: Groups, multipliers: jax.Array, gain: jax.Array, power: jax.Array) -> jax.Array:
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


def fill(groups: Groups, multipliers: jax.Array, gain: jax.Array, power: jax.Array) -> Filling:
    snr = groups.spread(power) * gain
    nats, slope = log1p(snr), gain / (1 + snr)
    value = groups.weighted_total(multipliers, nats) - power
    marginal = groups.weighted_total(multipliers, slope)
    # Tangents to the logarithms, with their slopes scaled to sum to 1, bound what a better power could add.
    missed = groups.total(multipliers)[:, None] * (marginal - 1) ** 2 / marginal
    # Where less power would be better, so does the tangent to phi itself.
    missed = jnp.where(marginal > 1, missed, jnp.fmin(missed, power * (1 - marginal)))
    return Filling(power, nats, slope, marginal, value, value + missed)
