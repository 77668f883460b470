"""A cheap model of Problem 5 for the first-order loops, which need every (user, view) pair at once.

Each view's users are replaced by one whose log gain is their weighted mean. That is exact for a single user and at
high SNR, and costs two matrix products instead of a logarithm for each pair and state. It only steers: every answer
and every bound is computed again on the true model.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mvvjax.allocation.pairs import nats_per_bps
from mvvjax.jaxtools.products import matmul
from mvvjax.model.link import Link
from mvvjax.model.shapes import NumPyOrJax, Scalar, UserByView

# Fades deeper than this, under the user's mean gain, are cut off.
_DEEPEST_FADE = 1e-4
# Under this the exact form cancels in float32.
_SERIES_BELOW_NATS = 0.03


class Surrogate(NamedTuple):
    log_gain: Float[NumPyOrJax, "K states"]  # relative to the users' mean
    probability: Float[NumPyOrJax, " states"]
    required_nats: Scalar  # for each use of the channel, for one whole view
    log_unit_j: Scalar  # the energy of a whole slot at an SNR of 1


def surrogate_of(link: Link, most_states: int, key: jax.Array) -> Surrogate:
    """In float32. A larger channel is sampled, and each user's mean log gain is restored."""
    floor = _DEEPEST_FADE * matmul(link.probabilities, link.gains) + jnp.finfo(link.gains.dtype).tiny
    log_gain, probability = jnp.log(jnp.maximum(link.gains, floor)).T, link.probabilities
    mean = matmul(log_gain, probability)
    if len(probability) > most_states:
        draws = jax.random.uniform(key, (most_states,), jnp.float32)
        log_gain = log_gain[:, jnp.searchsorted(jnp.cumsum(probability), draws).clip(0, len(probability) - 1)]
        log_gain += (mean - log_gain.mean(axis=1))[:, None]
        probability = jnp.full(most_states, 1 / most_states)
    log_unit_j = jnp.log(link.slot_s * link.noise_w) - mean.mean()
    parts = log_gain - mean.mean(), probability, link.rate_bps * nats_per_bps(link), log_unit_j
    return Surrogate(*(part.astype(jnp.float32) for part in parts))


def view_gains(model: Surrogate, split: UserByView) -> jax.Array:
    """[N, states] log gains, where `split` [K, N] shares each view's level among its users."""
    return matmul(split.T, model.log_gain)


def value_per_level(nats: jax.Array) -> jax.Array:
    """phi over the water level, for a view that is sent at this many nats."""
    return jnp.where(nats < _SERIES_BELOW_NATS, nats * nats / 2, nats - 1 + jnp.exp(-nats))
