"""What a peak power adds to the water-filling: a barrier under it, its multiplier, and the room that it leaves."""

import jax
import jax.numpy as jnp

from mvvjax.allocation.shapes import SentByState
from mvvjax.model.shapes import Scalar

_REFINEMENTS = 2


def headroom(power: SentByState, peak: Scalar) -> jax.Array:
    """Never quite 0, so that it can divide."""
    return jnp.maximum(peak - power, jnp.finfo(power.dtype).eps * peak)


def room_to_raise(power: SentByState, peak: Scalar) -> jax.Array:
    """A repair adds a share of this to each power. So it at most doubles it, and never passes the peak."""
    return jnp.minimum(power, peak - power)


def peak_price(power: SentByState, marginal: SentByState, peak: Scalar) -> jax.Array:
    """The multiplier of p <= peak: what more power would be worth. Far under the peak that is only rounding."""
    return jnp.where(power > peak / 2, jnp.maximum(marginal - 1, 0), 0)


def power_between_barriers(
    level: SentByState, floor: SentByState, lower: SentByState | Scalar, upper: SentByState | Scalar, peak: Scalar
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Solves level / (p + floor) + lower / p - upper / (peak - p) = 1. It gives p, and the two barriers' terms.

    In u = p peak / (peak - p), two poles equal a line. Holding the line at its value for too large a u leaves a
    quadratic, whose root is too small. So does one pole that matches both, which takes that root further.
    """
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
    return power, lower / power, upper * (1 + stretched / peak) / peak
