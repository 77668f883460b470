"""A cheap model of Problem 5 for the first-order loops, which need every (user, view) pair at once.

Each view's users are replaced by one whose log gain is their weighted mean. That is exact for a single user and at
high SNR, and costs two matrix products instead of a logarithm for each pair and state. It only steers: every answer
and every bound is computed again on the true model.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mvvjax.jaxtools.products import matmul
from mvvjax.selection.problem import SelectionProblem
from mvvjax.shapes import NumPyOrJax, PerUser, Scalar, UserByView

# Fades deeper than this, under the user's mean gain, are cut off.
_DEEPEST_FADE = 1e-4
# An outage must stay under the water level of a user who takes two views in its other states. It is at most this deep.
_DEEPEST_OUTAGE_NATS = 60
# Multiples of this spread evenly over the unit interval, and fall in with no pattern of the states' order.
GOLDEN_SHARE = 0.6180339887498949
# Under this the exact form cancels in float32.
_SERIES_BELOW_NATS = 0.03


class Surrogate(NamedTuple):
    log_gain: Float[NumPyOrJax, "K states"]  # relative to the users' mean
    probability: Float[NumPyOrJax, " states"]
    required_nats: Scalar  # for each use of the channel, for one whole view
    log_unit_j: Scalar  # the energy of a whole slot at an SNR of 1
    # What each user's outages add to the cost of taking two views. A small sample can miss the states that it lives on.
    log_outage_j: PerUser


def surrogate_of(problem: SelectionProblem, most_states: int, offset: Scalar, dtype: Any = jnp.float32) -> Surrogate:
    """A larger channel is sampled from an `offset` in [0, 1), and each user's mean log gain is restored."""
    link, nats = problem.link, problem.link.required_nats(problem.menus.typical_rate_bps)
    probability, tiny = link.probabilities, jnp.finfo(link.gains.dtype).tiny
    mean_gain, has_gain = (matmul(probability, each) + tiny for each in (link.gains, jnp.heaviside(link.gains, 0)))
    has_gain = jnp.where((link.gains > 0).all(axis=0), 1, has_gain)
    log_mean, squeezed = jnp.log(mean_gain), 2 * nats / has_gain
    depth = jnp.clip(squeezed, -math.log(_DEEPEST_FADE), _DEEPEST_OUTAGE_NATS)
    for_outages = squeezed + 2 * jnp.log(has_gain) + jnp.log(jnp.maximum(-jnp.expm1(2 * nats - squeezed), tiny))
    log_outage_j = jnp.fmin(for_outages + jnp.log(link.noise_j) - log_mean, 1e4)
    log_outage_j = jnp.where(has_gain < 1, log_outage_j, -1e4)
    log_gain = jnp.maximum(jnp.log(jnp.maximum(link.gains, tiny)), log_mean - depth).T
    mean = matmul(log_gain, probability)
    if len(probability) > most_states:
        draws = (offset + np.arange(most_states) * GOLDEN_SHARE) % 1
        sample = jnp.searchsorted(jnp.cumsum(probability), draws, method="compare_all" if most_states <= 64 else "scan")
        log_gain = log_gain[:, sample.clip(0, len(probability) - 1)]
        log_gain += (mean - log_gain.mean(axis=1))[:, None]
        probability = jnp.full(most_states, 1 / most_states)
    log_unit_j = jnp.log(link.noise_j) - mean.mean()
    parts = log_gain - mean.mean(), probability, nats, log_unit_j, log_outage_j
    return Surrogate(*(part.astype(dtype) for part in parts))


def view_gains(model: Surrogate, split: UserByView) -> jax.Array:
    """[N, states] log gains, where `split` [K, N] shares each view's level among its users."""
    return matmul(split.T, model.log_gain)


def value_per_level(nats: jax.Array) -> jax.Array:
    """`capacity.value_per_level`, in a form that is quicker in float32."""
    return jnp.where(nats < _SERIES_BELOW_NATS, nats * nats / 2, nats - 1 + jnp.exp(-nats))
