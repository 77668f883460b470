"""The quickest estimate, for the ideal radio with one rate and everybody served.

A view's cost is then a power of its weakness. The radio says what each user would cost alone at one price of time.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mvvjax.jaxtools.floats import cast
from mvvjax.radio import capacity
from mvvjax.radio.link import Link
from mvvjax.selection.bounds.time_prices import ByUserAndRate, costs_alone
from mvvjax.selection.shortlist.estimate import (
    LEAST_LOG_WEIGHT,
    Estimates,
    typical_gains,
    weakness_for_overlap,
    weakness_of,
    width_for,
)
from mvvjax.shapes import PerUser, Scalar

# How costs follow the gain is measured on a copy of the weakest user, which is this much stronger.
_STRONGER = 2.0
# Of a view's cost, at least this share is energy and not time.
_LEAST_ENERGY_SHARE = 0.02
# A price's logarithm stays this near 0, in units of the weakest user's noise, which a float32 can square.
_MOST_LOG_PRICE = 40.0
_FIRST_VIEWS, _BISECTIONS = 3, 10


class PowerLaw(NamedTuple):
    """An `Estimator`."""

    weight: PerUser
    width: Scalar
    spread: Scalar
    log_cost_j: Scalar
    log_price_j: Scalar  # of a whole slot
    time_share: Scalar  # of that cost
    cost_slope: Scalar
    time_slope: Scalar
    outage: None = None

    def relative_cost(self, weight: jax.Array) -> jax.Array:
        return jnp.where(weight > 0, jnp.exp(self.cost_slope * weakness_of(self.width, weight)), 0)

    def estimate(self, views: jax.Array, weight: jax.Array, overlap: jax.Array, outage: jax.Array | None) -> Estimates:
        count, weakness = (weight > 0).sum(axis=0, dtype=weight.dtype), weakness_of(self.width, weight)
        log_transmit_j = self._in_one_slot(weight > 0, weakness)[0]
        return Estimates(log_transmit_j + weakness_for_overlap(self.spread, count, overlap), count, weakness)

    def fitting_log_price_j(self, selection: Estimates) -> Scalar:
        """The price at which one selection's views would fill the slot."""
        is_sent = jnp.arange(len(selection.weakness), dtype=np.float32) < selection.count
        return sum(self._in_one_slot(is_sent, selection.weakness))

    def _in_one_slot(self, is_sent: jax.Array, weakness: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The logarithms of the energy, and of the price over that.

        At the price, the views spend an energy E and take T slots. The price is the energy's slope in the time, so
        that of log E in the load T is price T / E. That slope is followed back to one slot.
        """
        cost = jnp.where(is_sent, jnp.exp(self.cost_slope * weakness), 0)
        time = jnp.minimum(self.time_share * jnp.exp(self.time_slope * weakness), (1 - _LEAST_ENERGY_SHARE) * cost)
        energy, time = (cost - time).sum(axis=0), time.sum(axis=0)
        slots = time * jnp.exp(self.log_cost_j - self.log_price_j)
        return self.log_cost_j + jnp.log(energy) + time / energy * (slots - 1), jnp.log(time / energy)


def first_log_price_j(link: Link, rate_bps: Scalar) -> Scalar:
    """A guess: that at which the weakest user, with no fading, would fit a few views into the slot."""
    nats = _FIRST_VIEWS * link.required_nats(rate_bps)
    return nats + jnp.log(jnp.maximum(capacity.value_per_level(nats), 0)) - typical_gains(link)[0].min()


def power_law_at(link: Link, rate_bps: Scalar, log_price_j: Scalar) -> tuple[PowerLaw, ByUserAndRate, Scalar]:
    """Also a bound under each user's cost alone, and the price that it holds at, in joules."""
    log_gain, spreads = typical_gains(link)
    log_unit_j, spread = -log_gain.min(), spreads.mean()
    price = jnp.exp(jnp.clip(log_price_j - log_unit_j, -_MOST_LOG_PRICE, _MOST_LOG_PRICE))
    unit_w = jnp.exp(log_unit_j) / link.slot_s
    gain = link.gain_per_w * unit_w
    gain = jnp.concatenate([gain, _STRONGER * gain[None, log_gain.argmin()]])
    cost, slots, *_ = costs_alone(link, gain, unit_w, price[None], link.required_nats(rate_bps), _BISECTIONS)

    log_cost, log_slots = (jnp.log(jnp.nan_to_num(part).clip(min=1e-30, max=1e30)) for part in (cost[:, 0], slots))
    cost_slope, time_slope = (
        (part[log_gain.argmin()] - part[-1]) / math.log(_STRONGER) for part in (log_cost, log_slots)
    )
    cost_slope, weakest, width = cost_slope.clip(_LEAST_ENERGY_SHARE, 1), log_cost.argmax(), width_for(link, spread)
    weight = jnp.exp(jnp.maximum((log_cost[:-1] - log_cost[weakest]) / (cost_slope * width), LEAST_LOG_WEIGHT))
    time_share = price * jnp.exp(log_slots[weakest] - log_cost[weakest])
    scale = log_cost[weakest] + log_unit_j, jnp.log(price) + log_unit_j
    parts = weight, width, spread, *scale, time_share, cost_slope, time_slope.clip(0, 1)
    return (
        cast(PowerLaw(*parts), jnp.float32),
        cost[:-1] * jnp.exp(log_unit_j),
        price * jnp.exp(log_unit_j),
    )
