"""Who gets a slot: one view, or several in turn. Both give each view's share and power, and each pair's nats."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.jaxtools.products import quotient
from mvvjax.online.feedback import PlayoutBuffer, SchedulerState
from mvvjax.radio.streams import STEPS_FROM_LEVEL, Streams
from mvvjax.shapes import PerPair, PerSent

# One more than a bound needs, since this power is sent.
_WATER_FILLING_STEPS = STEPS_FROM_LEVEL + 1
# A slight slope beyond the limit on a bid still parts tied views.
_BID_SLOPE = 0.01
# A buffer with room for less than this share of a slot's video is full.
_FULL = 1e-3
# Keeps the shares within the slot when they are added up.
_ROUNDINGS = 4


def whole_slot(streams: Streams, multipliers: PerPair, most_bid: PerPair) -> tuple[PerSent, PerSent, PerPair]:
    """To the view that bids most, unless none is worth its power."""
    filling = streams.water_filling(multipliers, _WATER_FILLING_STEPS)
    limit = most_bid * (1 + _BID_SLOPE * jnp.log(jnp.maximum(multipliers / most_bid, 1)))
    value, bid = filling.value[:, 0], streams.water_filling(jnp.minimum(multipliers, limit), _WATER_FILLING_STEPS).value
    # A slot that nobody bids for still goes to the view that is worth most.
    share = _winner(value, jnp.where(bid[:, 0] > 0, bid[:, 0], -1 / value))
    return share, share * filling.power[:, 0], streams.groups.spread(share) * filling.nats[:, 0]


def shared_slot(
    streams: Streams,
    buffer: PlayoutBuffer,
    state: SchedulerState,
    multipliers_in: Callable[[SchedulerState], PerPair],
    needed_nats: PerPair,
) -> tuple[PerSent, PerSent, PerPair]:
    """The view that is worth most sends a portion of video. Its multipliers then fall, and the time left is offered
    again. A view that has several turns sends at their mean power, which gives each user at least as much."""
    groups = streams.groups
    whole = 1 - _ROUNDINGS * len(groups.member) * jnp.finfo(needed_nats.dtype).eps

    def turn(given: tuple[PerSent, PerSent, PerPair, jax.Array]) -> tuple[PerSent, PerSent, PerPair, jax.Array]:
        share, energy, video, left = given
        room = jnp.maximum(buffer.room(state) - video, 0)
        multipliers = jnp.where(room > _FULL, multipliers_in(buffer.with_more(state, video)), 0)
        filling = streams.water_filling(multipliers, _WATER_FILLING_STEPS)
        power, nats = filling.power[:, 0], filling.nats[:, 0]
        wanted = groups.total(multipliers * needed_nats * jnp.minimum(room, buffer.portion))
        time = jnp.minimum(quotient(wanted, groups.total(multipliers * nats)), left)
        worth = groups.total(multipliers * jnp.minimum(groups.spread(time) * nats, room * needed_nats))
        value = quotient(worth, time) - streams.energy(1.0, filling.power)[:, 0]
        time *= _winner(value, value)
        video += groups.spread(time) * nats / needed_nats
        return share + time, energy + time * power, video, jnp.where(time.any(), left - time.sum(), 0)

    def if_time_is_left(_: int, given: tuple) -> tuple:
        return lax.cond(given[3] > 0, turn, lambda same: same, given)

    nothing = jnp.zeros_like(groups.member[:, 0])
    first = nothing, nothing, jnp.zeros_like(needed_nats), jnp.asarray(whole, needed_nats.dtype)
    share, energy, *_ = lax.fori_loop(0, 2 * len(nothing) + 1, if_time_is_left, first)
    power = streams.limit.clipped(quotient(energy, share)[:, None])
    return share, power[:, 0], groups.spread(share) * streams.fill(needed_nats, power).nats[:, 0]


def _winner(value: PerSent, bid: PerSent) -> PerSent:
    """1 for the highest bid among the views of positive value."""
    is_first = jnp.arange(len(value)) == jnp.argmax(jnp.where(value > 0, bid, -jnp.inf))
    return (is_first & (value > 0)).astype(value.dtype)
