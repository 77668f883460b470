"""Problems 7 and 9 as the DC loop holds them: each user's window of W views, a few states, and units that suit float32.

Energies are in units of `RelaxedCell.unit_j`. The radio has a unit of its own, since it may cost far less.
"""

from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Integer

from mvvjax.jaxtools.floats import cast
from mvvjax.jaxtools.products import largest, matmul, quotient
from mvvjax.radio import capacity
from mvvjax.radio.groups import FullGroups, Groups, SparseGroups, groups_of
from mvvjax.radio.limit import PowerLimit
from mvvjax.radio.link import Link
from mvvjax.radio.streams import Streams
from mvvjax.selection.menus.drops import softened_drops
from mvvjax.selection.menus.fractional import PerEntry
from mvvjax.selection.menus.line import Menus, Windows
from mvvjax.selection.problem import SelectionProblem
from mvvjax.shapes import Flags, Floats, NumPyOrJax, PerState, PerUser, PerView, Scalar, UserByState, UserByView

# What the loop carries, for one run or for all.
Carried: TypeAlias = Float[NumPyOrJax, "*runs K W"]
CarriedScalar: TypeAlias = Float[NumPyOrJax, "*runs"]

# Prices stay within this factor of the radio's unit, and gains within its square, so that their products fit a float32.
RANGE = 1e12
# Its multiples spread evenly over the unit interval, and fall in with no pattern of the states' order.
_GOLDEN_SHARE = (5**0.5 - 1) / 2


class Quality(NamedTuple):
    """Lost utility, in units of the users' mean loss over one camera's distance."""

    loss: PerEntry  # if the user takes that view
    most_loss: PerUser  # of one who is served
    unit: Scalar
    left_out_loss: PerUser


class Leaving(NamedTuple):
    """[K, 1] each. The share of a user that is left out is what its entries of y leave of 1."""

    is_allowed: Flags
    cost: Floats


class RelaxedCell(NamedTuple):
    view: Integer[NumPyOrJax, "K W"]
    windows: Windows
    required_nats: PerEntry
    gain: UserByState  # the SNR that the radio's unit of energy gives
    probability: PerState
    limit: PowerLimit
    on_air: Scalar | None
    radio_unit: Scalar
    view_cost: PerView
    user_cost: PerUser
    budget: Scalar
    unit_j: Scalar
    quality: Quality | None
    leaving: Leaving | None

    @property
    def groups(self) -> Groups:
        """A pair that cannot be used is a member too, and has no price."""
        kind = FullGroups if self.view.shape[1] == len(self.view_cost) else SparseGroups
        return kind(*groups_of(self.view.ravel(), np.True_, len(self.view_cost), self.gain.dtype))

    def streams(self, limit_share: Scalar) -> Streams:
        """As if each user decoded at its own capacity, which keeps the problem convex. The steps add the rest."""
        gain = jnp.repeat(self.gain, self.view.shape[1], axis=0)
        return Streams(self.groups, gain, self.probability, self.limit.on_power.times(limit_share), None)

    def total(self, per_entry: PerEntry) -> PerView:
        return self.groups.total(per_entry.ravel())

    def spread(self, per_view: jax.Array) -> jax.Array:
        return self.groups.spread(per_view).reshape(self.view.shape)

    def windowed(self, table: UserByView) -> PerEntry:
        return jnp.take_along_axis(table, self.view, axis=1, mode="promise_in_bounds")

    def widened(self, per_entry: PerEntry) -> UserByView:
        place = np.arange(len(self.view_cost), dtype=np.int32) - self.view[:, :1]
        inside = place.clip(0, self.view.shape[1] - 1)
        return jnp.where(place == inside, jnp.take_along_axis(per_entry, inside, axis=1, mode="promise_in_bounds"), 0)


def relaxed_cell(problem: SelectionProblem, width: int, states: int, dtype: Any) -> RelaxedCell:
    """Only `unit_j` and the unit of utility keep the problem's floats."""
    menus, link = problem.menus, problem.link
    first = jnp.clip(menus.wanted - width // 2, 0, menus.grid.size - width)
    view = (first[:, None] + jnp.arange(width, dtype=first.dtype)).astype(jnp.int32)
    nats = link.required_nats(menus.view_rate_bps)

    # The radio's unit is the water level at which the weakest user would take two views, if there were no fading.
    mean_gain = matmul(link.probabilities, link.gains)
    snr = 1 + capacity.snr_for(jnp.minimum(2 * nats.mean(), np.log(RANGE)))
    counts = mean_gain > 0
    if menus.may_leave_out:
        # Prices that begin at those of a user who is too dear to serve would drive everybody out.
        most_j = problem.budget_j if problem.is_for_utility else menus.unserved_j
        counts &= menus.is_present & (menus.must_serve | (link.noise_j * snr * nats.mean() < most_j * mean_gain))
        counts = jnp.where(counts.any(), counts, mean_gain == mean_gain.max())
    weakest = -largest(jnp.where(counts, -mean_gain, -jnp.finfo(mean_gain.dtype).max), 0)
    if link.on_air_w is not None:
        # Or that at which it sends fast enough to repay the power on the air.
        on_air_snr = link.on_air_w / link.noise_w * weakest
        snr += on_air_snr / (1 + capacity.nats_at(on_air_snr, 1.0))
    radio_j = quotient(link.noise_j, weakest) * snr
    gains, probability, limit = _sampled(link, states)
    gain = jnp.minimum(quotient(gains, weakest) * snr, RANGE**2)

    view_j, user_j, budget_j = menus.view_cost_j, menus.user_cost_j, problem.budget_j
    if problem.is_for_utility:
        # Nothing valid spends more than these. They keep a price in scale, and price the peak where the budget is idle.
        budget_j = jnp.minimum(budget_j, 2 * (link.most_transmit_j + view_j.sum()))
        view_j, user_j = jnp.minimum(view_j, 2 * budget_j), 0 * user_j
    unit_j = radio_j + largest(view_j, 0) + largest(user_j, 0)
    radio, views, users = (quotient(jnp.asarray(each), unit_j) for each in (radio_j, view_j, user_j))
    budget = quotient(jnp.minimum(budget_j, RANGE**2 * unit_j), unit_j)
    limit = limit.in_units(radio_j / link.slot_s)
    windows = Windows(*(jnp.take_along_axis(each, view, axis=1) for each in menus.windows()))
    leaving = None
    if menus.may_leave_out:
        cost_j = jnp.where(menus.must_serve | problem.is_for_utility, 0, jnp.minimum(menus.unserved_j, RANGE * unit_j))
        leaving = Leaving(~jnp.asarray(menus.must_serve)[:, None], quotient(cost_j, unit_j)[:, None])
    channel = gain.T, probability, limit, link.on_air_in(radio_j / link.slot_s)
    cell = RelaxedCell(
        view, windows, jnp.asarray(nats)[view], *channel, radio, views, users, budget, unit_j, None, leaving
    )
    quality = _quality(menus, cell, dtype) if problem.is_for_utility else None
    return cast(cell, dtype)._replace(unit_j=unit_j, quality=quality)


def _quality(menus: Menus, cell: RelaxedCell, dtype: Any) -> Quality:
    drops = jnp.asarray(softened_drops(menus))
    most, left_out = drops[:, menus.grid.size - 1], drops[:, -1] * menus.may_leave_out
    spacings = max(menus.grid.cameras - 1 - menus.least_steps / menus.grid.subdivisions, 1)
    unit = jnp.maximum(most, left_out).mean() / spacings
    unit = jnp.where(unit > 0, unit, 1)
    loss = jnp.take_along_axis(drops, jnp.abs(cell.view - menus.wanted[:, None]), axis=1)
    return Quality((loss / unit).astype(dtype), (most / unit).astype(dtype), unit, (left_out / unit).astype(dtype))


def _sampled(link: Link, states: int) -> tuple[jax.Array, jax.Array, PowerLimit]:
    """Equally likely states, in which each user has evenly spaced quantiles of its own gains.

    A sample of the joint states gives their order. Its own gains would misjudge the weakest user's costs.
    """
    if len(link.probabilities) <= states:
        return link.gains, link.probabilities, link.limit

    def places(probability: jax.Array, shares: np.ndarray) -> jax.Array:
        return jnp.searchsorted(jnp.cumsum(probability), shares).clip(0, len(probability) - 1)

    def quantiles(gains: jax.Array) -> jax.Array:
        rising = jnp.argsort(gains)
        chosen = rising[places(link.probabilities[rising], (np.arange(states) + 0.5) / states)]
        return gains[chosen[jnp.argsort(jnp.argsort(gains[sample]))]]

    sample = places(link.probabilities, (0.5 + np.arange(states) * _GOLDEN_SHARE) % 1)
    limit = link.limit.with_states(tuple(table[:, sample] for table in link.limit.by_state()))
    return jax.vmap(quantiles, 1, 1)(link.gains), jnp.full(states, 1 / states, link.gains.dtype), limit
