"""The estimate for any radio: a table of one view's energy and time, by its weakness and the price of time.

A highest MCS and power on the air put a floor under a view's cost. And leaving out a weak user can lower the price a
thousandfold. So each selection looks up the price at which its own views fill the slot.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from mvvjax.jaxtools.floats import cast
from mvvjax.jaxtools.products import matmul, quotient
from mvvjax.radio import capacity
from mvvjax.radio.link import Link
from mvvjax.selection.bounds.time_prices import costs_alone
from mvvjax.selection.menus.line import Menus
from mvvjax.selection.shortlist.estimate import (
    LEAST_LOG_WEIGHT,
    Estimates,
    typical_gains,
    weakness_for_overlap,
    weakness_of,
    width_for,
)
from mvvjax.shapes import Count, Floats, Indices, NumPyOrJax, PerUser, Scalar

_PRICES, _WEAKNESSES, _STATES, _BISECTIONS = 16, 24, 16, 10
# The prices run up to that at which the weakest user takes this many nats, or as many as all the views could need.
_MOST_NATS = 12.0
# And they span at least this factor on each side of the power on the air, under which a price changes nothing.
_AROUND_ON_AIR = 50.0
# A bound counts only one user of each view, so its best price lies under that of the likeliest selection.
_ROWS_DOWN = (0.5, 1.0, 1.5)
# Logarithms stay this near 0, so that a float32 can add what they stand for.
_MOST_LOG = 70.0
# Nats beyond the highest MCS cannot be sent. Each counts as this many, so that such a view comes last.
_BEYOND_THE_CAP = 3
# Where the weakest user sets the rate, sharing users costs two views this share of what it would otherwise.
_WORST_USER_OVERLAP = 0.5


class CostTable(NamedTuple):
    """An `Estimator`. Energies are in units of exp(`log_unit_j`), and are for the views' mean rate."""

    weight: PerUser
    width: Scalar
    spread: Scalar
    rate_factor: Float[NumPyOrJax, " views"]  # each view's rate over the mean, and then 0
    least_weakness: Scalar
    weakness_step: Scalar
    log_unit_j: Scalar
    price: Float[NumPyOrJax, " prices"]  # of a whole slot, rising
    log_energy: Float[NumPyOrJax, "prices weaknesses"]
    log_slots: Float[NumPyOrJax, "prices weaknesses"]
    row: Count  # the price of the likeliest selection
    nats: Scalar  # of the mean rate
    most_nats: Scalar  # of the highest MCS
    outage: PerUser | None

    @property
    def log_cost_j(self) -> Scalar:
        return self.log_unit_j + jnp.log(self._cost(self.row, jnp.zeros_like(self.width)))

    @property
    def cost_slope(self) -> Scalar:
        return jnp.ones_like(self.width)

    def relative_cost(self, weight: jax.Array) -> jax.Array:
        cost = self._cost(self.row, weakness_of(self.width, weight)) * jnp.exp(self.log_unit_j - self.log_cost_j)
        return jnp.where(weight > 0, cost * jnp.broadcast_to(self.rate_factor[:-1], weight.shape), 0)

    def estimate(self, views: jax.Array, weight: jax.Array, overlap: jax.Array, outage: jax.Array | None) -> Estimates:
        count, weakness = (weight > 0).sum(axis=0, dtype=weight.dtype), weakness_of(self.width, weight)
        factor = jnp.where(weight > 0, self.rate_factor[views], 0)
        shifted = weakness + weakness_for_overlap(self.spread, count, overlap)[None]
        if outage is not None:
            # The best share q of Rayleigh's states has 1 - log q times the mean gain, and outage widens that share.
            diversity = 1 + jnp.log(jnp.maximum(count, 1))[None]
            weakness = shifted = shifted + jnp.log(diversity / jnp.maximum(diversity - outage, 1))
        row = self.fitting_row(factor, shifted)

        def tangent(row: jax.Array, least: float) -> jax.Array:
            """The price is the energy's slope in the time. The energy's logarithm follows that to one slot."""
            energy, slots = self._energy_and_slots(row[None], shifted)
            if outage is not None:
                energy, slots = self._when_heard(energy, slots, factor * jnp.exp(outage))
            energy, slots = (
                jnp.maximum((factor * energy).sum(axis=0), math.exp(-_MOST_LOG)),
                (factor * slots).sum(axis=0),
            )
            return jnp.log(energy) + jnp.clip(self.price[row] * slots / energy * (slots - 1), least, _MOST_LOG)

        log_energy = jnp.maximum(tangent(row, -_MOST_LOG), tangent(jnp.maximum(row - 1, 0), 0))
        return Estimates(self.log_unit_j + log_energy, count, weakness)

    def fitting_row(self, factor: jax.Array, weakness: jax.Array) -> jax.Array:
        """Of the least price at which views of these rates and weaknesses fit the slot, or else of the highest."""
        (column, beyond), slots = self._place(weakness), jnp.exp(self.log_slots).ravel()
        row, column = jnp.zeros(factor.shape[1:], np.int32), column + (beyond > 0.5).astype(np.int32)
        for step in (_PRICES >> shift for shift in range(1, _PRICES.bit_length())):
            load = factor * slots.at[(row[None] + step - 1) * _WEAKNESSES + column].get(mode="promise_in_bounds")
            row = jnp.where(load.sum(axis=0) > 1, row + step, row)
        return row

    def weakness_j(self) -> PerUser:
        """How much more a view of each user costs than one of the strongest, at the least rate and with time free."""
        more = self._cost(0, weakness_of(self.width, self.weight)) - jnp.exp(self.log_energy[0, 0])
        return more * self.rate_factor[:-1].min() * jnp.exp(self.log_unit_j)

    def _when_heard(self, energy: jax.Array, slots: jax.Array, per_heard: jax.Array) -> list[jax.Array]:
        """A view that would take more slots than all its users hear in must be sent faster, if it can be."""
        haste = jnp.maximum(slots * per_heard, 1)
        nats = self.nats / slots
        beyond = jnp.maximum(nats * haste - jnp.maximum(self.most_nats, nats), 0)
        return [
            energy / haste * jnp.exp(jnp.minimum(nats * (haste - 1) + _BEYOND_THE_CAP * beyond, _MOST_LOG / 2)),
            slots / haste,
        ]

    def _cost(self, row: Count, weakness: jax.Array) -> jax.Array:
        energy, slots = self._energy_and_slots(row, weakness)
        return energy + self.price[row] * slots

    def _energy_and_slots(self, row: Indices, weakness: jax.Array) -> list[jax.Array]:
        column, beyond = self._place(weakness)
        place = row * _WEAKNESSES + column
        tables = (table.ravel() for table in (self.log_energy, self.log_slots))
        ends = ([table.at[place + step].get(mode="promise_in_bounds") for step in (0, 1)] for table in tables)
        return [jnp.exp(low + beyond * (high - low)) for low, high in ends]

    def _place(self, weakness: jax.Array) -> tuple[jax.Array, jax.Array]:
        place = jnp.nan_to_num((weakness - self.least_weakness) / self.weakness_step).clip(0, _WEAKNESSES - 1)
        column = jnp.minimum(jnp.floor(place), _WEAKNESSES - 2)
        return column.astype(np.int32), place - column


def cost_table(link: Link, menus: Menus) -> CostTable:
    """Every view is taken to fade as the weakest user does."""
    (log_gain, spreads), is_present = typical_gains(link), menus.is_present | ~menus.is_present.any()
    dtype, outage = log_gain.dtype, None
    if link.radio.is_worst_user:
        # A group's outages add up, so they are kept apart from the gains of the states that are heard.
        outage = -jnp.log(matmul(link.probabilities, jnp.sign(link.gains)).clip(min=1e-12, max=1))
        log_gain, spreads = log_gain + 2 * outage, jnp.sqrt(jnp.maximum(spreads**2 - outage, 0))
    weakest = jnp.where(is_present, log_gain, jnp.inf).argmin()
    spread = jnp.where(is_present, spreads, 0).sum() / is_present.sum(dtype=dtype)
    width, spread = width_for(link, spread), spread * (_WORST_USER_OVERLAP if link.radio.is_worst_user else 1)
    log_weight = jnp.where(is_present, jnp.maximum((log_gain[weakest] - log_gain) / width, LEAST_LOG_WEIGHT), -jnp.inf)
    least = width * jnp.where(is_present, log_weight, 0).min()
    step = (width * jax.nn.logsumexp(log_weight) + 1 - least) / (_WEAKNESSES - 1)

    nats, log_on_air_j = link.required_nats(menus.typical_rate_bps), jnp.log(link.energy_j(link.slot_s, 0.0))
    log_unit_j = jnp.logaddexp(-log_gain[weakest], log_on_air_j)
    most_nats = jnp.clip(_MOST_NATS, 3 * nats, max(menus.most_views, 3) * nats)
    low, high = (
        each + jnp.log(jnp.maximum(capacity.value_per_level(each), 1e-12)) + weakness - log_gain[weakest]
        for each, weakness in ((nats, least - 1), (most_nats, least + step * (_WEAKNESSES - 1)))
    )
    low, high = (
        jnp.maximum(low, log_on_air_j - math.log(_AROUND_ON_AIR)),
        jnp.maximum(high, log_on_air_j + math.log(_AROUND_ON_AIR)),
    )
    price = jnp.exp((jnp.linspace(low, high, _PRICES, dtype=dtype) - log_unit_j).clip(-_MOST_LOG / 2, _MOST_LOG / 2))

    unit_w, coarse = jnp.exp(log_unit_j) / link.slot_s, _coarsened(link, weakest)
    gain = coarse.gain_per_w * unit_w * jnp.exp(-least - step * jnp.arange(_WEAKNESSES, dtype=dtype))[:, None]
    alone = jax.vmap(lambda price: costs_alone(coarse, gain, unit_w, price[None], nats, _BISECTIONS))(price)
    logs = jnp.log(alone.energy).clip(-_MOST_LOG, _MOST_LOG), jnp.log(alone.slots).clip(-_MOST_LOG, _MOST_LOG)
    factor = jnp.pad(menus.view_rate_bps / menus.typical_rate_bps, (0, 1))
    table = CostTable(
        jnp.exp(log_weight),
        width,
        spread,
        factor,
        least,
        step,
        log_unit_j,
        price,
        *logs,
        jnp.int32(0),
        nats,
        jnp.asarray(link.limit.capped(jnp.inf), dtype),
        outage,
    )
    return cast(table, jnp.float32)


def costs_alone_j(table: CostTable, link: Link, menus: Menus) -> tuple[Floats, Floats]:
    """Bounds under each user's cost alone, and the few prices that they hold at, which are on the first axis."""
    price = table.price[table.row] * (table.price[0] / table.price[1]) ** np.array(_ROWS_DOWN, np.float32)
    unit_j, price = cast((jnp.exp(table.log_unit_j), price), link.gains.dtype)
    unit_w, typical_bps = unit_j / link.slot_s, menus.typical_rate_bps
    rates = link.required_nats(typical_bps), _BISECTIONS, menus.rate_bps / typical_bps
    alone = jax.vmap(lambda price: costs_alone(link, link.gain_per_w * unit_w, unit_w, price[None], *rates))(price)
    return alone.cost * unit_j, price * unit_j


def _coarsened(link: Link, user: Count) -> Link:
    """To that user in a few states, which are finer near the top, where a view is sent."""
    gains, probabilities, chosen = jnp.asarray(link.gains)[:, user], link.probabilities, jnp.arange(len(link.gains))
    if link.radio.is_worst_user:
        probabilities = quotient(probabilities * jnp.sign(gains), matmul(probabilities, jnp.sign(gains)))
    if len(probabilities) > _STATES:
        edges, falling = np.linspace(0, 1, _STATES + 1, dtype=gains.dtype) ** 1.5, jnp.argsort(-gains)
        places = jnp.searchsorted(lax.cumsum(jnp.asarray(probabilities)[falling]), (edges[1:] + edges[:-1]) / 2)
        chosen, probabilities = falling[places.clip(max=len(gains) - 1)], np.diff(edges)
    limit = link.limit.with_states(tuple(table[:, chosen] for table in link.limit.by_state()))
    return dataclasses.replace(link, gains=gains[chosen, None], probabilities=probabilities, limit=limit)
