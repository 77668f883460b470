"""Who gets each subcarrier of a slot: one view, or several in turn. A slot with no subcarriers counts as having one."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.jaxtools.products import quotient
from mvvjax.online.feedback import PlayoutBuffer, SchedulerState
from mvvjax.radio.streams import STEPS_FROM_LEVEL, Streams
from mvvjax.shapes import PerPair, PerState, SentByState

# One more than a bound needs, since this power is sent.
_WATER_FILLING_STEPS = STEPS_FROM_LEVEL + 1
# A slight slope beyond the limit on a bid still parts tied views.
_BID_SLOPE = 0.01
# A buffer with room for less than this share of a slot's video is full.
_FULL = 1e-3
# Keeps the shares within the slot when they are added up.
_ROUNDINGS = 4


class Turns(NamedTuple):
    """The states are the slot's subcarriers."""

    share: SentByState
    power: SentByState
    nats: PerPair  # over the whole slot


class _Given(NamedTuple):
    share: SentByState
    energy: SentByState
    video: PerPair
    left: PerState


def whole_slot(streams: Streams, multipliers: PerPair, most_bid: PerPair) -> Turns:
    """To the view that bids most, unless none is worth its power."""
    filling = streams.water_filling(multipliers, _WATER_FILLING_STEPS)
    limit = most_bid * (1 + _BID_SLOPE * jnp.log(jnp.maximum(multipliers / most_bid, 1)))
    bid = streams.water_filling(jnp.minimum(multipliers, limit), _WATER_FILLING_STEPS).value
    # A slot that nobody bids for still goes to the view that is worth most.
    share = _winners(filling.value, jnp.where(bid > 0, bid, -1 / filling.value))
    return Turns(share, share * filling.power, _carried(streams, share, filling.nats))


def shared_slot(
    streams: Streams,
    buffer: PlayoutBuffer,
    state: SchedulerState,
    multipliers_in: Callable[[SchedulerState], PerPair],
    needed_nats: PerPair,
) -> Turns:
    """The view that is worth most sends a portion of video. Its multipliers then fall, and the time left is offered
    again. A view that has several turns sends at their mean power, which gives each user at least as much."""
    groups = streams.groups
    whole = 1 - _ROUNDINGS * len(groups.member) * jnp.finfo(needed_nats.dtype).eps

    def turn(given: _Given) -> _Given:
        room = jnp.maximum(buffer.room(state) - given.video, 0)
        multipliers = jnp.where(room > _FULL, multipliers_in(buffer.with_more(state, given.video)), 0)
        filling = streams.water_filling(multipliers, _WATER_FILLING_STEPS)
        wanted = groups.total(multipliers * needed_nats * jnp.minimum(room, buffer.portion))

        def taken(offered: SentByState) -> SentByState:
            worth = groups.total(multipliers * _carried(streams, offered, filling.nats))
            return offered * jnp.minimum(quotient(wanted, worth), 1)[:, None]

        left = jnp.broadcast_to(given.left, given.share.shape)
        # What does not fit into a buffer is worth nothing.
        fits = jnp.minimum(quotient(room * needed_nats, _carried(streams, taken(left), filling.nats)), 1)
        value = groups.weighted_total(multipliers * fits, filling.nats) - streams.energy(1.0, filling.power)
        time = taken(left * _winners(value, value))
        return _Given(
            given.share + time,
            given.energy + time * filling.power,
            given.video + _carried(streams, time, filling.nats) / needed_nats,
            jnp.where(time.any(axis=0), given.left - time.sum(axis=0), 0),
        )

    def if_time_is_left(_: int, given: _Given) -> _Given:
        return lax.cond(given.left.any(), turn, lambda same: same, given)

    nothing = jnp.zeros((len(groups.member), streams.gain.shape[1]), needed_nats.dtype)
    first = _Given(nothing, nothing, jnp.zeros_like(needed_nats), nothing[0] + whole)
    given = lax.fori_loop(0, 2 * len(nothing) + 1, if_time_is_left, first)
    power = streams.limit.clipped(quotient(given.energy, given.share))
    return Turns(given.share, power, _carried(streams, given.share, streams.fill(needed_nats, power).nats))


def _carried(streams: Streams, share: SentByState, nats: jax.Array) -> PerPair:
    return (streams.groups.spread(share) * nats).mean(axis=1)


def _winners(value: SentByState, bid: SentByState) -> SentByState:
    """1 for the highest bid among the views of positive value."""
    is_first = jnp.arange(len(value))[:, None] == jnp.argmax(jnp.where(value > 0, bid, -jnp.inf), axis=0)[None]
    return (is_first & (value > 0)).astype(value.dtype)
