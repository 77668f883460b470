"""An estimate of the transmit energy, in which each view has one steady gain. It only steers, so it is in float32.

A user's weakness is minus the logarithm of its typical gain. A view's is a soft maximum over its users.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mvvjax.jaxtools.products import matmul
from mvvjax.radio.link import Link
from mvvjax.shapes import NumPyOrJax, PerUser, Scalar

# The soft maximum's width: this much, and this share of the fading's spread, as the mean root of the gain shows it.
_LEAST_WIDTH, _WIDTH_PER_SPREAD = 0.05, 0.58
# Each state goes to the best of n views. That saves a factor of about n to the power of this times the spread.
_DIVERSITY = 1.2
# Two views with the same users fade together, and count for this much less than two.
_TWINS = 0.8
# A view with less weight than this overlaps with none, since the square would leave a float32's range.
_LEAST_OVERLAPPING = 1e-15
# A weight is never under this, so that a float32 can tell a view of strong users from an empty one.
_LEAST_LOG_WEIGHT = -70


class Estimator(NamedTuple):
    weight: PerUser  # exp(weakness / width), which adds over a view's users
    width: Scalar
    spread: Scalar  # of the fading: 0 for none, and 0.49 for Rayleigh's
    required_nats: Scalar
    log_unit_j: Scalar  # a whole slot at an SNR of 1, for a weakness of 0


class Estimates(NamedTuple):
    """Of several selections, along the last axis."""

    log_transmit_j: Float[NumPyOrJax, " *selections"]
    count: Float[NumPyOrJax, " *selections"]  # of views
    weakness: Float[NumPyOrJax, "slots ..."]  # of each; 0 for an empty slot


def estimator_of(link: Link, rate_bps: Scalar) -> Estimator:
    nats, tiny = link.required_nats(rate_bps), jnp.finfo(link.gains.dtype).tiny
    parts = jnp.heaviside(link.gains, 0), jnp.sqrt(link.gains), link.gains
    has_gain, root, mean = (jnp.maximum(matmul(link.probabilities, part), tiny) for part in parts)
    # A user who is often in outage must take its rate in the remaining states.
    squeezed = nats / has_gain
    for_outage = jnp.log(has_gain * jnp.expm1(-squeezed) / jnp.expm1(-nats)) + squeezed - nats
    weakness = jnp.fmin(for_outage - 2 * jnp.log(root / has_gain), 1e4)
    spread = jnp.sqrt(jnp.maximum(jnp.log(mean) - 2 * jnp.log(root), 0)).mean()
    width = _LEAST_WIDTH + _WIDTH_PER_SPREAD * spread
    weight = jnp.exp(jnp.maximum((weakness - weakness.max()) / width, _LEAST_LOG_WEIGHT))
    log_unit_j = jnp.log(link.noise_j) + weakness.max()
    return Estimator(*(part.astype(jnp.float32) for part in (weight, width, spread, nats, log_unit_j)))


def weakness_of(estimator: Estimator, weight: jax.Array) -> jax.Array:
    return estimator.width * jnp.log(jnp.where(weight > 0, weight, 1))


def per_weight(weight: jax.Array) -> jax.Array:
    """Two views' overlap is the square of the weight that they share, times this for each."""
    return jnp.where(weight > _LEAST_OVERLAPPING, 1 / weight, 0)


def estimate(estimator: Estimator, weight: jax.Array, overlap: jax.Array) -> Estimates:
    """From each view's total weight, along the first axis, and the sum of every two views' overlap.

    With n equal views of gain g the energy is (e^(n r) - 1) / g. Of that, the part n r / g is the views' own. The
    rest is for sharing the slot, and takes a power mean of 1 / g, whose exponent falls from 1/2 to 0 with the rate.
    """
    is_sent, weakness, nats = weight > 0, weakness_of(estimator, weight), estimator.required_nats
    count = is_sent.sum(axis=0, dtype=weight.dtype)
    total_nats = count * nats
    exponent = 1 / (2 + total_nats)
    mean = jnp.log(jnp.where(is_sent, jnp.exp(exponent * weakness), 0).sum(axis=0) / count) / exponent
    sharing = jnp.maximum(-jnp.expm1(-total_nats) - total_nats * jnp.exp(-total_nats), 0)
    own = nats * jnp.where(is_sent, jnp.exp(weakness), 0).sum(axis=0)
    log_transmit_j = jnp.logaddexp(total_nats + jnp.log(sharing) + mean, jnp.log(own)) + estimator.log_unit_j
    return Estimates(
        log_transmit_j - _DIVERSITY * estimator.spread * jnp.log(jnp.maximum(count - _TWINS * overlap, 1)),
        count,
        weakness,
    )
