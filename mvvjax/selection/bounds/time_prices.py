"""A price of time in each channel state, and the least that a view costs at those prices, in energy and in time.

Whatever the prices, a selection's transmit energy is at least its views' costs less the price of all the time there
is. docs/proofs.md has the proof. Power is in the unit of the allocation that the prices come from.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation import Plan
from mvvjax.radio.groups import FullGroups, Groups, groups_of
from mvvjax.radio.link import Link
from mvvjax.radio.streams import Streams
from mvvjax.shapes import IndexPerPair, PerPair, PerSent, PerUser, Scalar

# A user's water level is sought over this many nats, besides those that its rate and the prices account for.
_LEVEL_RANGE, _BISECTIONS = 30.0, 22


class Levels(NamedTuple):
    """An allocation's multipliers."""

    user: IndexPerPair
    view: IndexPerPair
    level: PerPair  # 0 for padding
    unit_w: Scalar


class TimePrices(NamedTuple):
    all_time_j: Scalar
    view_j: PerSent  # each of the allocation's views
    alone_j: PerUser  # any view that has this user


def levels_of(plan: Plan) -> Levels:
    pairs = plan.pairs
    return Levels(pairs.user, pairs.view, plan.result.point.multipliers * pairs.used, plan.result.unit_w)


def time_prices(link: Link, levels: Levels, view_rate_bps: PerSent, least_rate_bps: Scalar) -> TimePrices:
    """Each state's price is the most that any view would give for it."""
    groups = groups_of(levels.view, levels.level > 0, len(view_rate_bps), levels.level.dtype)
    streams = _streams(link, groups, link.gain_per_w[levels.user], levels.unit_w)
    price = jnp.where(streams.sent, streams.water_filling(levels.level).value_bound, 0).max(axis=0, initial=0)
    view = groups.total(levels.level) * link.required_nats(view_rate_bps)
    alone = costs_alone(link, levels.unit_w, price, link.required_nats(least_rate_bps), _BISECTIONS)[0]
    unit_j, rounding = levels.unit_w * link.slot_s, streams.rounding
    return TimePrices(streams.mean(price) * (1 + rounding) * unit_j, view * (1 - rounding) * unit_j, alone * unit_j)


def _streams(link: Link, groups: Groups, gain_per_w: jax.Array, unit_w: Scalar) -> Streams:
    return Streams(groups, gain_per_w * unit_w, link.probabilities, link.limit.times(1 / unit_w))


def costs_alone(
    link: Link, unit_w: Scalar, price: jax.Array, required_nats: Scalar, bisections: int
) -> tuple[PerUser, PerUser]:
    """A bound under each user's energy plus priced time, and about how many slots it then takes.

    Every water level gives a bound. The best is that at which the states worth their price carry the rate.
    """
    users = link.gains.shape[1]
    each_alone = FullGroups(np.arange(users), jnp.eye(users, dtype=price.dtype))
    streams = _streams(link, each_alone, link.gain_per_w, unit_w)

    def bisect(_: int, state: tuple[PerUser, ...]) -> tuple[PerUser, ...]:
        low, width, most, slots = state
        level = jnp.exp(low + width / 2)
        filling = streams.water_filling(level, steps=1)
        profit = jnp.maximum(filling.value_bound - price, 0)
        cost = level * required_nats * (1 - streams.rounding) - streams.mean(profit)
        nats = streams.mean(jnp.where(profit > 0, filling.nats, 0))
        is_short = nats < required_nats
        slots = jnp.where(is_short, slots, streams.mean(jnp.sign(profit)) * required_nats / nats)
        most = jnp.where(cost < jnp.inf, jnp.fmax(most, cost), most)
        return jnp.where(is_short, low + width / 2, low), width / 2, most, slots

    low, heard = -jnp.log(streams.gain.max(axis=1)), streams.mean(jnp.sign(streams.gain))
    width = jnp.maximum(jnp.log(price.max()) - low, 0) + required_nats / heard + _LEVEL_RANGE
    return lax.fori_loop(0, bisections, bisect, (low, width, jnp.zeros_like(low), heard))[2:]
