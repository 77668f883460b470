"""What every estimate of the transmit energy shares. An estimate only steers, so it is in float32.

A view is like one user, whose weakness is a soft maximum of its users': the logarithm of how much less gain that one
has than the weakest of all. So each user has a weight, exp(weakness / width), which adds over a view's users.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mvvjax.jaxtools.products import matmul
from mvvjax.radio.link import Link
from mvvjax.shapes import NumPyOrJax, PerUser, Scalar

# The soft maximum's width: this much, and this share of the fading's spread, as the mean root of the gain shows it.
# Where the weakest user sets the rate, the least of Rayleigh gains is one whose reciprocal is their sum: a width of 1.
_LEAST_WIDTH, _WIDTH_PER_SPREAD, _WORST_USER_WIDTH_PER_SPREAD = 0.05, 1.0, 1.93
# Two views with the same users fade together, and count for this much less than two. Each state goes to the best of
# n views, which saves a factor of about n to the power of the spread.
_TWINS = 0.8
# A view with less weight than this overlaps with none, since the square would leave a float32's range.
_LEAST_OVERLAPPING = 1e-15
# A weight is never under this, so that a float32 can tell a view of strong users from an empty one.
LEAST_LOG_WEIGHT = -70


class Estimates(NamedTuple):
    """Of several selections, along the last axis."""

    log_transmit_j: Float[NumPyOrJax, " *selections"]
    count: Float[NumPyOrJax, " *selections"]  # of views
    weakness: Float[NumPyOrJax, "slots ..."]  # of each; 0 for an empty slot


class Estimator(Protocol):
    @property
    def weight(self) -> PerUser: ...

    @property
    def outage(self) -> PerUser | None:
        """Minus the logarithm of each user's chance to hear at all, if that adds over a view's users."""

    @property
    def log_cost_j(self) -> Scalar:
        """Of a view of weakness 0: its energy and its priced time."""

    @property
    def cost_slope(self) -> Scalar:
        """How that cost follows the weakness, in logarithms."""

    def relative_cost(self, weight: jax.Array) -> jax.Array:
        """Of the grid's views, along the last axis, over that cost."""

    def estimate(self, views: jax.Array, weight: jax.Array, overlap: jax.Array, outage: jax.Array | None) -> Estimates:
        """From each view's index and totals, along the first axis, and the sum of every two views' overlap."""


def typical_gains(link: Link) -> tuple[PerUser, PerUser]:
    """The logarithm of each user's SNR for a joule, and its fading's spread: 0 for none, and 0.49 for Rayleigh's."""
    tiny = jnp.finfo(link.gains.dtype).tiny
    root, mean = (jnp.maximum(matmul(link.probabilities, part), tiny) for part in (jnp.sqrt(link.gains), link.gains))
    return 2 * jnp.log(root) - jnp.log(link.noise_j), jnp.sqrt(jnp.maximum(jnp.log(mean) - 2 * jnp.log(root), 0))


def width_for(link: Link, spread: Scalar) -> Scalar:
    return _LEAST_WIDTH + (_WORST_USER_WIDTH_PER_SPREAD if link.radio.is_worst_user else _WIDTH_PER_SPREAD) * spread


def weakness_of(width: Scalar, weight: jax.Array) -> jax.Array:
    return width * jnp.log(jnp.where(weight > 0, weight, 1))


def per_weight(weight: jax.Array) -> jax.Array:
    """Two views' overlap is the square of the weight that they share, times this for each."""
    return jnp.where(weight > _LEAST_OVERLAPPING, 1 / weight, 0)


def weakness_for_overlap(spread: Scalar, count: jax.Array, overlap: jax.Array) -> jax.Array:
    return spread * jnp.log(jnp.maximum(count, 1) / jnp.maximum(count - _TWINS * overlap, 1))
