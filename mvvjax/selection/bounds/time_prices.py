"""A price of time in each channel state, and the least that a view costs at those prices, in energy and in time.

Whatever the prices, a selection's transmit energy is at least its views' costs less the price of all the time there
is. docs/proofs.md has the proof. Power is in the unit of the allocation that the prices come from.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from mvvjax.allocation import Plan
from mvvjax.radio.groups import FullGroups, Groups, groups_of
from mvvjax.radio.link import Link
from mvvjax.radio.streams import Streams
from mvvjax.shapes import ByListener, Floats, IndexPerPair, NumPyOrJax, OneOrPerView, PerPair, PerSent, Scalar

# One column if all views have one rate, and otherwise one for each view.
ByUserAndRate: TypeAlias = Float[NumPyOrJax, "users rates"]

# A user's water level is sought over this many nats, besides those that its rate and the prices account for.
_LEVEL_RANGE, _BISECTIONS = 30.0, 22
# A further user raises a view's level. It is sought up to this many nats above its own level alone and the view's.
_JOINED_RANGE, _JOINED_BISECTIONS = 2.0, 10


class Levels(NamedTuple):
    """An allocation's multipliers."""

    gain_per_w: ByListener
    user: IndexPerPair
    view: IndexPerPair
    level: PerPair  # 0 for padding
    unit_w: Scalar


class TimePrices(NamedTuple):
    all_time_j: Scalar
    view_j: Floats  # each of the allocation's views
    alone_j: ByUserAndRate  # any view that has this user
    joined_j: Floats | None  # [K, views]: each of the first with this user too, if its weakest user sets its rate

    def of_views(self, places: np.ndarray) -> "TimePrices":
        joined_j = None if self.joined_j is None else self.joined_j[:, places]
        return self._replace(view_j=self.view_j[places], joined_j=joined_j)

    def on_grid(self, views: list[int], grid_size: int) -> "TimePrices":
        places = np.full(grid_size, -1)
        places[views] = range(len(views))
        return self.of_views(places).among(places >= 0)

    def among(self, is_kept: np.ndarray) -> "TimePrices":
        joined_j = None if self.joined_j is None else self.joined_j * is_kept
        return self._replace(view_j=self.view_j * is_kept, joined_j=joined_j)


class Alone(NamedTuple):
    """Of streams that each have one gain, and take the states that are worth their price."""

    cost: ByUserAndRate  # a bound under the energy plus the priced time
    slots: Floats  # this and the next two are near their values, and no bounds
    energy: Floats
    log_level: Floats


def levels_of(plan: Plan, link: Link) -> Levels:
    pairs, result = plan.pairs, plan.result
    return Levels(pairs.gain_per_w(link), pairs.user, pairs.view, result.point.multipliers * pairs.used, result.unit_w)


def time_prices(link: Link, levels: Levels, sent_rate_bps: PerSent, rate_bps: OneOrPerView) -> TimePrices:
    """Each state's price is the most that any view would give for it."""
    groups, unit_w = groups_of(levels.view, levels.level > 0, len(sent_rate_bps), levels.level.dtype), levels.unit_w
    streams = _streams(link, groups, levels.gain_per_w[levels.user] * unit_w, unit_w)
    price = jnp.where(streams.sent, streams.water_filling(levels.level).value_bound, 0).max(axis=0, initial=0)
    level, nats, gain = groups.total(levels.level), link.required_nats(sent_rate_bps), link.gain_per_w * unit_w
    typical_bps = rate_bps.mean()
    alone = costs_alone(link, gain, unit_w, price, link.required_nats(typical_bps), _BISECTIONS, rate_bps / typical_bps)

    def joined(view: tuple[jax.Array, ...]) -> jax.Array:
        own_gain, own_level, own_nats = view
        low = jnp.log(own_level) + jnp.zeros_like(alone.log_level)
        bracket = low, jnp.maximum(alone.log_level - low, 0) + _JOINED_RANGE
        posed = link, jnp.minimum(gain, own_gain[None]), unit_w, price, own_nats, _JOINED_BISECTIONS
        return lax.cond(own_level > 0, lambda: costs_alone(*posed, bracket=bracket).cost[:, 0], lambda: 0 * gain[:, 0])

    unit_j, rounding = unit_w * link.slot_s, streams.rounding
    joined_j = lax.map(joined, (streams.gain, level, nats)).T * unit_j if link.radio.is_worst_user else None
    all_time_j, view_j = streams.mean(price) * (1 + rounding) * unit_j, level * nats * (1 - rounding) * unit_j
    return TimePrices(all_time_j, view_j, alone.cost * unit_j, joined_j)


def _streams(link: Link, groups: Groups, gain: jax.Array, unit_w: Scalar) -> Streams:
    limit = link.limit.times(1 / unit_w).for_gains(gain)
    return Streams(groups, gain, link.probabilities, limit, link.on_air_in(unit_w))


def costs_alone(
    link: Link,
    gain: ByListener,
    unit_w: Scalar,
    price: jax.Array,
    required_nats: Floats,
    bisections: int,
    rate_factors: Floats = 1.0,
    bracket: tuple[jax.Array, jax.Array] | None = None,
) -> Alone:
    """For each row of `gain`, the SNR that a unit gives. The `cost` is for each of these multiples of its nats.

    Every water level gives a bound, at any rate. The best is that at which the states worth their price carry the
    rate. A `bracket` is the least logarithm of a level that is tried, and the range above it.
    """
    rows, factors = len(gain), jnp.reshape(jnp.asarray(rate_factors, gain.dtype), (1, -1))
    streams = _streams(link, FullGroups(np.arange(rows), jnp.eye(rows, dtype=gain.dtype)), gain, unit_w)

    def bisect(_: int, state: tuple[jax.Array, jax.Array, Alone]) -> tuple[jax.Array, jax.Array, Alone]:
        low, width, last = state
        level = jnp.exp(middle := low + width / 2)
        filling = streams.water_filling(level, steps=1)
        profit = jnp.maximum(filling.value_bound - price, 0)
        cost = (level * required_nats * (1 - streams.rounding))[:, None] * factors - streams.mean(profit)[:, None]
        nats = streams.mean(jnp.where(profit > 0, filling.nats, 0))
        taken = (
            streams.mean(each) * required_nats / nats
            for each in (jnp.sign(profit), streams.energy(jnp.sign(profit), filling.power))
        )
        is_short = nats < required_nats
        near = (jnp.where(is_short, old, new) for old, new in zip(last[1:], (*taken, middle), strict=True))
        best = Alone(jnp.where(cost < jnp.inf, jnp.fmax(last.cost, cost), last.cost), *near)
        return jnp.where(is_short, middle, low), width / 2, best

    heard = streams.mean(jnp.sign(gain))
    if bracket is None:
        low, highest = -jnp.log(gain.max(axis=1)), price.max() + (0 if streams.on_air is None else streams.on_air)
        bracket = low, jnp.maximum(jnp.log(highest) - low, 0) + required_nats / heard + _LEVEL_RANGE
    first = Alone(jnp.zeros((rows, factors.size), gain.dtype), heard, jnp.full_like(heard, jnp.inf), sum(bracket))
    return lax.fori_loop(0, bisections, bisect, (*bracket, first))[2]
