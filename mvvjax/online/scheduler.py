"""A rule for the slot in front of a base station: water-filling, with multipliers that follow the rates achieved.

Multipliers fitted to a sample would miss the rates on fresh slots, so `feedback.py` corrects them.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Integer

from mvvjax.jaxtools.arrays import STATIC, is_traced, pytree
from mvvjax.jaxtools.modes import current_precision, own_modes
from mvvjax.jaxtools.primitive import call_in
from mvvjax.methods.table import built_in_of
from mvvjax.model import checks
from mvvjax.model.errors import InputError
from mvvjax.model.pairing import checked_answer
from mvvjax.model.printing import printed
from mvvjax.model.scenario import Scenario, link_in
from mvvjax.model.solution import Solution
from mvvjax.online.feedback import DEFAULT_FEEDBACK, MeanRate, PlayoutBuffer, SchedulerState, mean_rate, playout_buffer
from mvvjax.online.turns import shared_slot, whole_slot
from mvvjax.radio.groups import Groups, groups_of
from mvvjax.radio.radio import Radio
from mvvjax.radio.streams import Streams
from mvvjax.radio.worst_user import least_gains
from mvvjax.shapes import Floats, IndexPerSent, NumPyOrJax, PerPair, Scalar

# Under this share of its mean gain, a user counts less and less as one who can be reached.
_OUTAGE_SHARE = 0.3
# In the contest for a slot, a multiplier counts for at most the first share over its view's planned level. As its
# backlog nears the second value, that limit falls to its own planned value plus the third share of the level.
_NEW_DEBT_RISE, _OLD_BACKLOG, _OLD_DEBT_RISE = 0.3, 2.0, 0.05
# Keeps a power under the peak when it is rounded to the caller's floats.
_ROUNDINGS = 4


@printed()
class Slot(NamedTuple):
    """One slot's decision. Views share the slot only under a playout buffer; otherwise at most one is sent.

    With F subcarriers that holds for each of them, and the time and the power are [F, N].

    Attributes:
        time_s: [N], each view's time, in seconds.
        power_w: [N], its power, in watts.
        rate_share: [pairs], each used pair's rate in this slot over its view's rate.
    """

    time_s: Floats
    power_w: Floats
    rate_share: PerPair


@printed("users", "views", "subcarriers", "pairs")
@pytree
@dataclass(frozen=True, eq=False)
class Scheduler:
    """Decides, from one slot's gains alone, which views to send and with what power. Build it with `from_solution`.

    Its other fields are private. Their powers are in units of the highest planned water level, so float32 is enough.

    Attributes:
        pairs: [pairs, 2], each used pair's user and view index.
    """

    users: int = field(metadata=STATIC)
    views: int = field(metadata=STATIC)
    subcarriers: int = field(metadata=STATIC)
    pairs: Integer[NumPyOrJax, "P 2"]
    sent: IndexPerSent  # the indices of the views that are sent
    groups: Groups
    planned: PerPair  # the plan's multipliers
    cushion: PerPair  # lets a multiplier leave zero, and reach it
    rule: MeanRate | PlayoutBuffer
    outage_snr: PerPair
    radio: Radio
    unit_w: Scalar
    snr_per_gain: Scalar
    needed_nats: PerPair
    slot_s: Scalar

    @classmethod
    def from_solution(
        cls,
        scenario: Scenario,
        solution: Solution,
        feedback: float = DEFAULT_FEEDBACK,
        *,
        buffer_s: float | None = None,
    ) -> "Scheduler":
        """Starts from a solution's multipliers.

        Args:
            scenario: The one that was solved.
            solution: Its valid solution.
            feedback: From 0 to 1. More buys smaller buffers with more energy.
            buffer_s: Schedules for a playout buffer of this many seconds of video, which takes the place of `feedback`.

        Raises:
            InputError: For a solution of another scenario or with no answer, or under a transformation.
        """
        _check_plan(scenario, solution, feedback)
        link = link_in(scenario)
        pairs = np.argwhere(np.asarray(solution.y) > 0.5)
        sent, view = np.unique(pairs[:, 1], return_inverse=True)
        member = (groups := groups_of(view, np.True_, len(sent), float)).member
        level_w = np.asarray(solution.multipliers, np.float64)[tuple(pairs.T)] / (link.radio.nats_per_bps * link.slot_s)
        unit_w = (member @ level_w).max()
        planned = level_w / unit_w

        needed_nats = link.required_nats(np.broadcast_to(scenario.rate_bps, scenario.grid.size)[pairs[:, 1]])
        sending = np.where(np.asarray(solution.power_w) > 0, solution.time_s, 0)
        time_share = (link.probabilities @ sending)[sent] / link.slot_s
        airtime = np.maximum(time_share, 1e-12)[view]
        rule: MeanRate | PlayoutBuffer = mean_rate(feedback, airtime, needed_nats / airtime)
        if buffer_s is not None:
            slots = checks.amount("buffer_s", buffer_s, positive=True) / link.slot_s
            headroom = link.limit.highest / (member @ level_w)[view]
            rule = playout_buffer(float(slots), airtime, needed_nats / airtime, headroom, pairs[:, 0])
        snr_per_gain, mean_gain = unit_w / link.noise_w, np.zeros(len(pairs))
        for is_member in member > 0:
            mean_gain[is_member] = link.probabilities @ link.decoding_gains(pairs[is_member, 0])
        return cls(
            users=scenario.users,
            views=scenario.grid.size,
            subcarriers=scenario.channel.subcarriers,
            pairs=pairs,
            sent=sent,
            groups=groups,
            planned=planned,
            cushion=(member @ planned / member.sum(axis=1))[view],
            rule=rule,
            outage_snr=_OUTAGE_SHARE * mean_gain * snr_per_gain,
            radio=link.radio,
            unit_w=unit_w,
            snr_per_gain=snr_per_gain,
            needed_nats=needed_nats,
            slot_s=link.slot_s,
        )

    @own_modes()
    def start(self) -> SchedulerState:
        """The state before the first slot."""
        zeros = jnp.zeros_like(jnp.asarray(self.planned))
        return self._own(SchedulerState(zeros, zeros))

    @own_modes()
    def step(self, state: SchedulerState, gains: Any) -> tuple[SchedulerState, Slot]:
        """The next state and this slot's decision, from its linear power `gains` [K]. It fits `jax.lax.scan`.

        With F subcarriers they are [F, K]. A gain that is NaN, infinite or negative counts as 0. A state from another
        plan raises `InputError`.
        """
        self._check_state(state)
        gains = checks.real("gains", jnp.asarray(gains) if is_traced(gains) else np.array(gains))
        if gains.shape != (self.subcarriers,) * (self.subcarriers > 1) + (self.users,):
            on = f" on each of the {self.subcarriers} subcarriers" * (self.subcarriers > 1)
            raise InputError(f"gains: needs one for each of the {self.users} users{on}, not shape {gains.shape}")
        state, slot = call_in(current_precision(), _step, self, state, gains)
        return self._own(state), slot

    def _key(self) -> tuple[type, bytes] | None:
        return None if is_traced(self.pairs) else (type(self.rule), np.asarray(self.pairs, np.int64).tobytes())

    def _own(self, state: SchedulerState) -> SchedulerState:
        """The mark is lost in a transformation, after which only the size can tell another plan's state."""
        vars(state)["_plan"] = self._key()
        return state

    def _check_state(self, state: SchedulerState) -> None:
        advice = "begin with this scheduler's start()"
        if not isinstance(state, SchedulerState):
            raise InputError(f"state: must be a mvvjax.SchedulerState, not {type(state).__name__}; {advice}")
        pairs, marks = len(self.pairs), {vars(state).get("_plan"), self._key()} - {None}
        if wrong := [np.shape(part) for part in state if np.shape(part) != (pairs,)]:
            raise InputError(
                f"state: has the shape {wrong[0]}, and this plan has {pairs} pairs; it is another plan's, so {advice}"
            )
        if len(marks) > 1:
            raise InputError(f"state: is another plan's, with other pairs or another kind of feedback; {advice}")


def _step(plan: Scheduler, state: SchedulerState, gains: jax.Array) -> tuple[SchedulerState, Slot]:
    streams = _streams(plan, gains.reshape(-1, plan.users))
    base, is_heard = plan.planned + plan.cushion, jnp.minimum(streams.gain.mean(axis=1) / plan.outage_snr, 1)
    lasting = base * jnp.exp(state.absorbed)
    leverage = lasting / jnp.maximum(_levels(plan, lasting - plan.cushion), plan.cushion / 2)

    def multipliers_in(state: SchedulerState) -> PerPair:
        push = plan.rule.push(state, leverage, is_heard)
        return jnp.maximum(plan.planned + base * jnp.expm1(push + state.absorbed), 0)

    if isinstance(plan.rule, MeanRate):
        share, power, nats = whole_slot(streams, multipliers_in(state), _most_bids(plan, state))
    else:
        share, power, nats = shared_slot(streams, plan.rule, state, multipliers_in, plan.needed_nats)
    rate_share = nats / plan.needed_nats

    def on_all_views(per_view: jax.Array) -> jax.Array:
        spread = jnp.zeros((plan.subcarriers, plan.views), power.dtype).at[:, plan.sent].set(per_view.T)
        return spread.reshape(*gains.shape[:-1], plan.views)

    slot = Slot(
        on_all_views(share * plan.slot_s), on_all_views(power * plan.unit_w * plan.radio.efficiency), rate_share
    )
    return plan.rule.after(state, rate_share, jnp.log(plan.cushion / base), is_heard), slot


def _streams(plan: Scheduler, gains: jax.Array) -> Streams:
    """With this slot's subcarriers as their states."""
    gains = jnp.where(jnp.isfinite(gains * plan.snr_per_gain) & (gains > 0), gains, 0.0)
    gain, radio = gains.T[plan.pairs[:, 0]] * plan.snr_per_gain, plan.radio
    limit = radio.limit_w(gains).times(1 / (plan.unit_w * radio.efficiency))
    if radio.is_worst_user:
        least = least_gains(gain.T, plan.groups.member > 0)
        gain, limit = plan.groups.spread(least), limit.for_gains(least)
    limit = limit.times(1 - _ROUNDINGS * jnp.finfo(gains.dtype).eps)
    on_air = None if radio.on_air_w is None else radio.on_air_w / plan.unit_w
    return Streams(plan.groups, gain, jnp.full(len(gains), 1 / len(gains), gains.dtype), limit, on_air)


def _levels(plan: Scheduler, multipliers: PerPair) -> PerPair:
    """Of each pair's view. Pairs that all get one rate move together, so each then answers for its part."""
    levels = plan.groups.total(multipliers)
    return plan.groups.spread(levels / plan.groups.member.sum(axis=1) if plan.radio.is_worst_user else levels)


def _most_bids(plan: Scheduler, state: SchedulerState) -> PerPair:
    """A large debt buys power and hardly any time, so it starves nobody."""
    level, age = _levels(plan, plan.planned), jnp.clip(state.backlog - _OLD_BACKLOG + 1, 0, 1)
    return (1 - age) * level * (1 + _NEW_DEBT_RISE) + age * (plan.planned + _OLD_DEBT_RISE * level)


def _check_plan(scenario: Scenario, solution: Solution, feedback: float) -> None:
    if is_traced(scenario, solution, feedback):
        raise InputError("solution: build the scheduler outside jit, since its sizes depend on the selection")
    if not checked_answer(scenario, solution).ok:
        raise InputError(f"solution: has no valid answer to schedule; its status is {solution.status}")
    if not solution.y.any():
        raise InputError("solution: leaves every user out, so there is nothing to schedule")
    if (method := built_in_of(solution)) and not method.has_best_allocation or not solution.multipliers.any():
        raise InputError(
            f"solution: {solution.method} has time and power of its own, and the scheduler follows those of the best "
            "multicast; solve again with this selection to schedule that"
        )
    if checks.amount("feedback", feedback) > 1:
        raise InputError(f"feedback: must be from 0 to 1, not {feedback:g}")
