"""Runs the scheduler on slots that the plan has not seen, block by block, in memory that does not grow with them."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from mvvjax.channels.laws import JointStates
from mvvjax.channels.source import ChannelSource
from mvvjax.jaxtools.programs import run_in
from mvvjax.model import checks
from mvvjax.model.channel import check_same_gains, slot_shape
from mvvjax.model.errors import InputError
from mvvjax.model.printing import printed
from mvvjax.model.scenario import Scenario, link_in
from mvvjax.model.solution import Solution
from mvvjax.online.feedback import PlayoutBuffer, SchedulerState, feedback_for
from mvvjax.online.scheduler import Scheduler

DEFAULT_SLOTS = 100_000
_BLOCK_SLOTS, _BLOCK_STATES = 1024, 2**15
_COURSE_POINTS = 200


@printed()
class Course(NamedTuple):
    """A replay's figures so far, after some of the slots, spaced evenly on a log scale.

    Attributes:
        slots: How many had passed.
        worst_rate_share: The lowest ratio of mean received rate to required rate, over the used (user, view) pairs.
        transmit_j: The mean transmit energy per slot, in joules.
    """

    slots: np.ndarray
    worst_rate_share: np.ndarray
    transmit_j: np.ndarray


@printed()
@dataclass(frozen=True, eq=False, kw_only=True)
class Replay:
    """What the scheduler achieved.

    Attributes:
        slots: How many were run.
        worst_rate_share: The lowest ratio of mean received rate to required rate, over the used (user, view) pairs.
        transmit_j: The mean transmit energy per slot, in joules.
        planned_transmit_j: The solution's, to compare with it.
        peak_power_w: The highest power of any slot, in watts; of any subcarrier, scaled to the whole band.
        rate_share: [K], that ratio for each user, for the worse of its views; NaN for one who is left out.
        buffer_s: Each user's least playout buffer [K] that, full at the start, never runs dry; in seconds of video.
        course: How the rate and the energy settled.
        stall_share: Each user's share of the time in which its video stood still [K]; None without a playout buffer.
        feedback: The feedback that was used; None with a playout buffer.
        coherence_slots: For how many slots a fade lasts, as the median over the users' traces; 1 for fresh draws.
        rows_left_out: [K], how many rows of each user's trace had no reading, or were used by no slot.
    """

    slots: int
    worst_rate_share: float
    transmit_j: float
    planned_transmit_j: float
    peak_power_w: float
    rate_share: np.ndarray
    buffer_s: np.ndarray
    course: Course
    stall_share: np.ndarray | None = None
    feedback: float | None = None
    coherence_slots: float = 1.0
    rows_left_out: np.ndarray | None = None


def replay(
    scenario: Scenario,
    solution: Solution,
    slots: int = DEFAULT_SLOTS,
    *,
    source: ChannelSource | None = None,
    seed: int = 0,
    feedback: float | None = None,
    buffer_s: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Replay:
    """Runs the scheduler on slots that the plan has not seen, and measures the rates and the energy that it achieves.

    Args:
        scenario: The one that was solved.
        solution: Its valid solution.
        slots: How many slots to run.
        source: Gives fresh draws, or its traces in their recorded order. Without one, slots are drawn from the
            scenario's own states, which a sampled channel does not allow.
        seed: Fixes the draws.
        feedback: From 0 to 1. More buys smaller buffers with more energy. The default follows the coherence.
        buffer_s: Schedules for a playout buffer of this many seconds of video, and measures the stalls.
        progress: Called with the slots done and their total.

    Returns:
        The rates, the energy and the buffers.

    Raises:
        InputError: For a solution or a source of another scenario, or a solution with no answer.
    """
    checks.instance("scenario", scenario, Scenario)
    checks.optional_function("progress", progress)
    checks.whole_number("slots", slots, 1, 10**12)
    checks.whole_number("seed", seed, 0, 2**63 - 1)
    if feedback is not None and buffer_s is not None:
        raise InputError("feedback: cannot go with a playout buffer, whose length sets it; give one of them")
    source, slot_s = _source_for(scenario, source), float(scenario.slot_s)
    coherence_slots = float(np.median([own.coherence_slots(slot_s) for own in source.recordings] or 1))
    feedback = feedback_for(coherence_slots) if feedback is None else feedback
    scheduler = Scheduler.from_solution(scenario, solution, feedback, buffer_s=buffer_s)
    block = min(_BLOCK_SLOTS, math.ceil(_BLOCK_STATES / scenario.channel.subcarriers))
    blocks = dataclasses.replace(source, slot_s=slot_s).slots(block, seed)

    accounts, stalled = _Accounts(len(scheduler.pairs), slots), np.zeros(len(scheduler.pairs))
    link = link_in(scenario)
    for rate_share, time_s, power_w, played in _scheduled(scheduler, blocks):
        left = slots - accounts.slots
        energy_j = link.energy_j(time_s, power_w).sum(axis=-1).reshape(block, -1).mean(axis=1)
        accounts.add(rate_share[:left], energy_j[:left], power_w[:left].max())
        stalled += 0 if played is None else (1 - played[:left]).sum(axis=0)
        if progress is not None:
            progress(accounts.slots, slots)
        if accounts.slots == slots:
            break

    user = scheduler.pairs[:, 0]
    user_share, (needed_s, stall_share) = np.full(scenario.users, np.nan), np.zeros((2, scenario.users))
    np.fmin.at(user_share, user, 1 + accounts.lead / slots)
    np.maximum.at(needed_s, user, accounts.deepest_fall * slot_s)
    stall_share[user] = stalled / slots
    left_out = [own.skipped + own.rows_unused(slots, slot_s) for own in source.recordings]
    return Replay(
        slots=slots,
        worst_rate_share=float(np.nanmin(user_share)),
        transmit_j=accounts.total_j / slots,
        planned_transmit_j=float(solution.transmit_j),
        peak_power_w=accounts.peak_power_w,
        rate_share=user_share,
        buffer_s=needed_s,
        stall_share=None if buffer_s is None else stall_share,
        feedback=float(feedback) if buffer_s is None else None,
        coherence_slots=coherence_slots,
        rows_left_out=np.array(left_out) if left_out else None,
        course=Course(accounts.marks, accounts.share_at_marks, accounts.mean_at_marks_j),
    )


def _source_for(scenario: Scenario, source: ChannelSource | None) -> ChannelSource:
    channel = scenario.channel
    if source is not None:
        check_same_gains("source", checks.instance("source", source, ChannelSource).channel.gains, channel)
        if source.channel.subcarriers != channel.subcarriers:
            raise InputError("source: belongs to a different scenario, with another number of subcarriers")
        return source
    if channel.sampled:
        raise InputError(
            "source: a sampled channel needs one for fresh slots; mvvjax.load_with_source and read_channel give it"
        )
    chances = channel.probabilities[:: channel.subcarriers] * channel.subcarriers
    law = JointStates(channel.gains.reshape(-1, *slot_shape(channel)), chances)
    return ChannelSource(channel, (), law, np.ones(scenario.users))


def _scheduled(scheduler: Scheduler, blocks: Iterator[np.ndarray]) -> Iterator[tuple[Any, ...]]:
    """For each block of gains: the rate shares, the sent views' time and power, and what is played from any buffer."""
    state = SchedulerState(*np.zeros((2, len(scheduler.pairs))))
    for gains in blocks:
        state, block = run_in("float64", _run_block, scheduler, state, gains, step_entries=len(scheduler.pairs))
        yield block


def _run_block(scheduler: Scheduler, state: SchedulerState, gains: jax.Array) -> tuple[SchedulerState, tuple[Any, ...]]:
    def step(state: SchedulerState, slot_gains: jax.Array) -> tuple[SchedulerState, tuple[Any, ...]]:
        after, slot = scheduler.step(state, slot_gains)
        played = scheduler.rule.played(state, slot.rate_share) if isinstance(scheduler.rule, PlayoutBuffer) else None
        return after, (slot.rate_share, slot.time_s[..., scheduler.sent], slot.power_w[..., scheduler.sent], played)

    return jax.lax.scan(step, state, gains)


class _Accounts:
    """Running totals. A pair's `lead` is the video that it has received beyond what it has played, in slots."""

    def __init__(self, pairs: int, total_slots: int) -> None:
        self.slots = 0
        self.total_j = self.peak_power_w = 0.0
        self.lead, self.best_lead, self.deepest_fall = np.zeros((3, pairs))
        self.marks = np.unique(np.geomspace(1, total_slots, _COURSE_POINTS).round().astype(np.int64))
        self.share_at_marks, self.mean_at_marks_j = np.zeros((2, len(self.marks)))

    def add(self, rate_share: np.ndarray, energy_j: np.ndarray, peak_power_w: float) -> None:
        lead = self.lead + np.cumsum(rate_share - 1, axis=0)
        best_lead = np.maximum(self.best_lead, np.maximum.accumulate(lead, axis=0))
        total_j = self.total_j + np.cumsum(energy_j)

        inside = (self.marks > self.slots) & (self.marks <= self.slots + len(energy_j))
        marks = self.marks[inside]
        rows = marks - self.slots - 1
        self.share_at_marks[inside] = 1 + lead[rows].min(axis=1) / marks
        self.mean_at_marks_j[inside] = total_j[rows] / marks

        self.slots += len(energy_j)
        self.lead, self.best_lead = lead[-1], best_lead[-1]
        self.deepest_fall = np.maximum(self.deepest_fall, (best_lead - lead).max(axis=0))
        self.total_j = float(total_j[-1])
        self.peak_power_w = max(self.peak_power_w, float(peak_power_w))
