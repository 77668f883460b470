"""How the scheduler's multipliers follow the video that each (user, view) pair is owed.

A debt pushes its pair's multiplier up at once, which also takes turns between tied views. The push is slowly absorbed
into the multiplier, so that the debt itself returns to its resting value. Corrections are logarithms.

A long outage builds a large debt. Its push is limited and is not absorbed, so that the multiplier does not wind up.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mvvjax.model.printing import printed
from mvvjax.shapes import IndexPerPair, PerPair, Scalar

DEFAULT_FEEDBACK = 0.03
# With less, a plan's own errors would take over 100,000 slots to correct.
_LEAST_DEFAULT_FEEDBACK = 0.003
# Bounds the feedback, for each nat, at rates whose water level is barely above the noise.
_LOW_RATE_SLOPE = 5
# Under the default feedback, a view with little airtime would hardly be corrected. Its step counts as at least this.
_TYPICAL_STEP = 0.08
# How fast a push is absorbed, against how fast it acts.
_ABSORPTION = 0.1
# One pair's push adds at most this many times its view's water level.
_MOST_PUSH = 15
# A backlog is absorbed up to the first of these, and forgiven beyond the second.
_ABSORBED_BACKLOG, _MOST_BACKLOG = 1.0, 30.0
# The most that a multiplier can rise for good: 40 dB, and 3 dB with a playout buffer.
_MOST_RISE, _MOST_BUFFERED_RISE = math.log(1e4), math.log(2)
# A playout buffer rests with this share empty. From full to empty, the push rises by this number, divided by the
# slots that the view gets in one buffer's length.
_RESTING, _PUSH_TURNS = 0.3, 4.0
# A turn sends at most this share of the buffer.
_PORTION = 0.25
# A longer buffer than this rests with no more slots empty.
_LONG_SLOTS = 300
# However long the buffer, a debt is corrected as under this feedback.
_LEAST_BUFFERED_FEEDBACK = 0.02
# An empty one adds a push in this range, which fades with this power of the empty share, or over so many slots.
_URGENCIES, _URGENCY_POWER, _URGENT_SLOTS = (0.3, 2.0), 4, 12


class _Corrections(NamedTuple):
    backlog: PerPair
    absorbed: PerPair


@printed()
class SchedulerState(_Corrections):
    """What a `Scheduler` carries from slot to slot.

    Attributes:
        backlog: [pairs], each used pair's virtual queue. With a playout buffer, the share of it that is empty.
        absorbed: [pairs], the lasting correction of each multiplier, as a logarithm.
    """


class MeanRate(NamedTuple):
    """Meets each rate in the long run, with a buffer as large as that takes."""

    step_size: PerPair

    def push(self, state: SchedulerState, leverage: PerPair, is_heard: PerPair) -> jax.Array:
        """`leverage` is the share of its view's level that a small push moves."""
        return jnp.minimum(state.backlog, jnp.log1p(_MOST_PUSH / leverage))

    def after(self, state: SchedulerState, rate_share: PerPair, lowest: PerPair, is_heard: PerPair) -> SchedulerState:
        # The lower limits keep a pair with rate to spare from banking it.
        backlog = state.backlog + self.step_size * (1 - rate_share)
        is_absorbed = backlog < _ABSORBED_BACKLOG
        absorbed = jnp.clip(state.absorbed + _ABSORPTION * self.step_size * is_absorbed * backlog, lowest, _MOST_RISE)
        return SchedulerState(jnp.clip(backlog, lowest - absorbed, _MOST_BACKLOG), absorbed)


class PlayoutBuffer(NamedTuple):
    """Keeps a buffer of given length from running dry. It starts full, and what does not fit is not sent."""

    slots: Scalar  # of video
    slope: PerPair
    urgency: PerPair
    user: IndexPerPair

    @property
    def resting(self) -> jax.Array:
        return _RESTING * jnp.minimum(_LONG_SLOTS / self.slots, 1)

    def push(self, state: SchedulerState, leverage: PerPair, is_heard: PerPair) -> jax.Array:
        steady = self.slope * (state.backlog - self.resting)
        rise = jnp.expm1(
            jnp.maximum(steady, 0)
            + self.urgency * state.backlog ** jnp.maximum(_URGENCY_POWER, self.slots / _URGENT_SLOTS)
        )
        return jnp.minimum(steady, 0) + jnp.log1p(is_heard * rise / jnp.minimum(leverage, 1) ** state.backlog)

    def room(self, state: SchedulerState) -> jax.Array:
        """The most that each pair can take in this slot, in slots of video."""
        return state.backlog * self.slots + 1

    @property
    def portion(self) -> jax.Array:
        """The most slots of video in one turn, after which the other views may bid again."""
        return jnp.maximum(_PORTION * self.slots, 1)

    def with_more(self, state: SchedulerState, video: PerPair) -> SchedulerState:
        """Within a slot, once so many slots of video have been sent."""
        return state._replace(backlog=jnp.maximum(state.backlog - video / self.slots, 0))

    def played(self, state: SchedulerState, rate_share: PerPair) -> jax.Array:
        """The share of this slot in which each pair's user plays. One who synthesises needs both its views."""
        held = (1 - state.backlog) * self.slots + rate_share
        return jnp.ones_like(held).at[self.user].min(held)[self.user]

    def after(self, state: SchedulerState, rate_share: PerPair, lowest: PerPair, is_heard: PerPair) -> SchedulerState:
        backlog = jnp.clip(state.backlog + (self.played(state, rate_share) - rate_share) / self.slots, 0, 1)
        rate = _ABSORPTION * self.slope**2 / jnp.maximum(self.slots, 1 / _ABSORPTION)
        absorbed = state.absorbed + rate * is_heard * (backlog - self.resting)
        return SchedulerState(backlog, jnp.clip(absorbed, lowest, _MOST_BUFFERED_RISE))


def mean_rate(feedback: float, airtime: PerPair, nats: PerPair) -> MeanRate:
    """`airtime` is each pair's view's share of the slots, and `nats` its rate in those."""
    per_feedback = airtime * _reach(nats)
    least = np.minimum(feedback * _TYPICAL_STEP, DEFAULT_FEEDBACK * per_feedback)
    return MeanRate(np.maximum(feedback * per_feedback, least))


def playout_buffer(
    slots: float, airtime: PerPair, nats: PerPair, headroom: PerPair, user: IndexPerPair
) -> PlayoutBuffer:
    """`headroom` is the peak power over the view's water level. Without any, a push only takes turns at the slots,
    which loses the gain of waiting for a good one."""
    urgency = np.clip(np.log(headroom), *_URGENCIES)
    least = mean_rate(_LEAST_BUFFERED_FEEDBACK, airtime, nats).step_size * slots
    slope = np.maximum(np.minimum(_PUSH_TURNS / (airtime * slots), urgency), least)
    return PlayoutBuffer(np.float64(slots), slope, urgency, user)


def _reach(nats: PerPair) -> np.ndarray:
    """The first term costs the same share of energy at any rate, and the second keeps a low rate from swinging."""
    return np.minimum(-np.expm1(-nats) / nats, _LOW_RATE_SLOPE * nats)


def feedback_for(coherence_slots: float) -> float:
    """A fade that lasts n slots builds n times the debt, and chasing it costs energy in proportion."""
    return float(f"{max(DEFAULT_FEEDBACK / coherence_slots, _LEAST_DEFAULT_FEEDBACK):.2g}")
