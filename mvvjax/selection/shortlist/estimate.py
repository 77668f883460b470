"""An estimate of the transmit energy, from what the radio says each user would cost alone at one price of time.

A view costs a soft maximum over its users. Its weakness is the logarithm of how much less gain would make the weakest
user cost that. The estimate only steers, so it is in float32.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mvvjax.jaxtools.products import matmul
from mvvjax.radio import capacity
from mvvjax.radio.link import Link
from mvvjax.selection.bounds.time_prices import costs_alone
from mvvjax.shapes import NumPyOrJax, PerUser, Scalar

# The soft maximum's width: this much, and this share of the fading's spread, as the mean root of the gain shows it.
_LEAST_WIDTH, _WIDTH_PER_SPREAD = 0.05, 1.0
# Two views with the same users fade together, and count for this much less than two. Each state goes to the best of
# n views, which saves a factor of about n to the power of the spread.
_TWINS = 0.8
# A view with less weight than this overlaps with none, since the square would leave a float32's range.
_LEAST_OVERLAPPING = 1e-15
# A weight is never under this, so that a float32 can tell a view of strong users from an empty one.
_LEAST_LOG_WEIGHT = -70
# How costs follow the gain is measured on a copy of the weakest user, which is this much stronger.
_STRONGER = 2.0
# Of a view's cost, at least this share is energy and not time.
_LEAST_ENERGY_SHARE = 0.02
# A price's logarithm stays this near 0, in units of the weakest user's noise, which a float32 can square.
_MOST_LOG_PRICE = 40.0
_FIRST_VIEWS, _BISECTIONS = 3, 10


class Estimator(NamedTuple):
    weight: PerUser  # exp(weakness / width), which adds over a view's users
    width: Scalar
    spread: Scalar  # of the fading: 0 for none, and 0.49 for Rayleigh's
    log_cost_j: Scalar  # of a view of weakness 0: its energy and its priced time
    log_price_j: Scalar  # of a whole slot
    time_share: Scalar  # of that cost
    cost_slope: Scalar  # how a view's cost follows its weakness, in logarithms
    time_slope: Scalar


class Estimates(NamedTuple):
    """Of several selections, along the last axis."""

    log_transmit_j: Float[NumPyOrJax, " *selections"]
    count: Float[NumPyOrJax, " *selections"]  # of views
    weakness: Float[NumPyOrJax, "slots ..."]  # of each; 0 for an empty slot


def _typical_gains(link: Link) -> tuple[PerUser, Scalar]:
    """The logarithm of each user's SNR for a joule, and the fading's spread."""
    tiny = jnp.finfo(link.gains.dtype).tiny
    root, mean = (jnp.maximum(matmul(link.probabilities, part), tiny) for part in (jnp.sqrt(link.gains), link.gains))
    spread = jnp.sqrt(jnp.maximum(jnp.log(mean) - 2 * jnp.log(root), 0)).mean()
    return 2 * jnp.log(root) - jnp.log(link.noise_j), spread


def first_log_price_j(link: Link, rate_bps: Scalar) -> Scalar:
    """A guess: that at which the weakest user, with no fading, would fit a few views into the slot."""
    nats = _FIRST_VIEWS * link.required_nats(rate_bps)
    return nats + jnp.log(jnp.maximum(capacity.value_per_level(nats), 0)) - _typical_gains(link)[0].min()


def estimator_at(link: Link, rate_bps: Scalar, log_price_j: Scalar) -> tuple[Estimator, PerUser, Scalar]:
    """Also a bound under each user's cost alone, and the price that it holds at, in joules."""
    log_gain, spread = _typical_gains(link)
    log_unit_j = -log_gain.min()
    price = jnp.exp(jnp.clip(log_price_j - log_unit_j, -_MOST_LOG_PRICE, _MOST_LOG_PRICE))
    gains = jnp.concatenate([link.gains, _STRONGER * jnp.asarray(link.gains)[:, log_gain.argmin(), None]], axis=1)
    posed = jnp.exp(log_unit_j) / link.slot_s, price[None], link.required_nats(rate_bps), _BISECTIONS
    cost, slots = costs_alone(dataclasses.replace(link, gains=gains), *posed)

    log_cost, log_slots = (jnp.log(jnp.nan_to_num(part).clip(min=1e-30, max=1e30)) for part in (cost, slots))
    cost_slope, time_slope = (
        (part[log_gain.argmin()] - part[-1]) / math.log(_STRONGER) for part in (log_cost, log_slots)
    )
    cost_slope, weakest = cost_slope.clip(_LEAST_ENERGY_SHARE, 1), log_cost.argmax()
    width = _LEAST_WIDTH + _WIDTH_PER_SPREAD * spread
    weight = jnp.exp(jnp.maximum((log_cost[:-1] - log_cost[weakest]) / (cost_slope * width), _LEAST_LOG_WEIGHT))
    time_share = price * jnp.exp(log_slots[weakest] - log_cost[weakest])
    scale = log_cost[weakest] + log_unit_j, jnp.log(price) + log_unit_j
    parts = weight, width, spread, *scale, time_share, cost_slope, time_slope.clip(0, 1)
    return (
        Estimator(*(part.astype(jnp.float32) for part in parts)),
        cost[:-1] * jnp.exp(log_unit_j),
        price * jnp.exp(log_unit_j),
    )


def weakness_of(estimator: Estimator, weight: jax.Array) -> jax.Array:
    return estimator.width * jnp.log(jnp.where(weight > 0, weight, 1))


def relative_cost(estimator: Estimator, weight: jax.Array) -> jax.Array:
    """Of a view, where the weakest user alone costs 1."""
    return jnp.where(weight > 0, jnp.exp(estimator.cost_slope * weakness_of(estimator, weight)), 0)


def per_weight(weight: jax.Array) -> jax.Array:
    """Two views' overlap is the square of the weight that they share, times this for each."""
    return jnp.where(weight > _LEAST_OVERLAPPING, 1 / weight, 0)


def estimate(estimator: Estimator, weight: jax.Array, overlap: jax.Array) -> Estimates:
    """From each view's total weight, along the first axis, and the sum of every two views' overlap."""
    count, weakness = (weight > 0).sum(axis=0, dtype=weight.dtype), weakness_of(estimator, weight)
    log_transmit_j = _in_one_slot(estimator, weight > 0, weakness)[0]
    for_overlap = estimator.spread * jnp.log(count / jnp.maximum(count - _TWINS * overlap, 1))
    return Estimates(log_transmit_j + for_overlap, count, weakness)


def fitting_log_price_j(estimator: Estimator, selection: Estimates) -> Scalar:
    """The price at which one selection's views would fill the slot."""
    is_sent = jnp.arange(len(selection.weakness), dtype=np.float32) < selection.count
    return sum(_in_one_slot(estimator, is_sent, selection.weakness))


def _in_one_slot(estimator: Estimator, is_sent: jax.Array, weakness: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The logarithms of the energy, and of the price over that.

    At the price, the views spend an energy E and take T slots. The price is the energy's slope in the time, so that of
    log E in the load T is price T / E. That slope is followed back to one slot.
    """
    cost = jnp.where(is_sent, jnp.exp(estimator.cost_slope * weakness), 0)
    time = jnp.minimum(
        estimator.time_share * jnp.exp(estimator.time_slope * weakness), (1 - _LEAST_ENERGY_SHARE) * cost
    )
    energy, time = (cost - time).sum(axis=0), time.sum(axis=0)
    slots = time * jnp.exp(estimator.log_cost_j - estimator.log_price_j)
    return estimator.log_cost_j + jnp.log(energy) + time / energy * (slots - 1), jnp.log(time / energy)
