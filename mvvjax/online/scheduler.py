"""A rule for the slot in front of a base station: water-filling, with multipliers that follow the rates achieved.

Multipliers fitted to a sample miss the rates on fresh slots. So each (user, view) pair keeps a backlog of the video
that it is owed. The backlog raises the pair's multiplier at once, which also takes turns between tied views, and
is slowly absorbed into it, so that the backlog itself returns to zero.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Integer

from mvvjax.allocation.shapes import IndexPerSent, PerPair
from mvvjax.allocation.water_filling import STEPS_FROM_LEVEL, Groups, water_filling
from mvvjax.jaxtools.modes import current_precision, own_modes
from mvvjax.jaxtools.primitive import call_in
from mvvjax.model import checks
from mvvjax.model.arrays import STATIC, is_traced, pytree
from mvvjax.model.choices import serves
from mvvjax.model.errors import InputError
from mvvjax.model.link import link_of
from mvvjax.model.scenario import Scenario
from mvvjax.model.shapes import NumPyOrJax, PerView, Scalar
from mvvjax.model.solution import Solution

DEFAULT_FEEDBACK = 0.03
# One more than a bound needs, since this power is sent.
_WATER_FILLING_STEPS = STEPS_FROM_LEVEL + 1
# Bounds the feedback, for each nat, at rates whose water level is barely above the noise.
_LOW_RATE_SLOPE = 5
# How fast the backlog is absorbed, against how fast it acts.
_ABSORPTION = 0.1
# An outage cannot raise a multiplier by more than this factor (40 dB), so the power stays finite.
_MAX_LOG_RISE = float(np.log(1e4))


class SchedulerState(NamedTuple):
    """What a `Scheduler` carries from slot to slot: two parts of the logarithm of each multiplier's correction.

    Attributes:
        backlog: [P], follows the video that each used pair is owed.
        absorbed: [P], the part of it that has become lasting.
    """

    backlog: PerPair
    absorbed: PerPair


class Slot(NamedTuple):
    """One slot's decision. At most one view is sent, for the whole slot.

    Attributes:
        time_s: [N], each view's time, in seconds.
        power_w: [N], its power, in watts.
        rate_share: [P], each used pair's rate in this slot over R.
    """

    time_s: PerView
    power_w: PerView
    rate_share: PerPair  # each pair's rate in this slot over R


@pytree
@dataclass(frozen=True, eq=False)
class Scheduler:
    """Decides, from one slot's gains alone, which view to send and with what power. Build it with `from_solution`.

    Its other fields are private. Their powers are in units of the highest planned water level, so float32 is enough.

    Attributes:
        pairs: [P, 2], each used pair's user and view index.
    """

    users: int = field(metadata=STATIC)
    views: int = field(metadata=STATIC)
    pairs: Integer[NumPyOrJax, "P 2"]
    sent: IndexPerSent  # the indices of the views that are sent
    groups: Groups
    planned: PerPair  # the plan's multipliers
    cushion: PerPair  # lets a multiplier leave zero, and reach it
    step_size: PerPair
    unit_w: Scalar
    snr_per_gain: Scalar
    needed_nats: Scalar
    slot_s: Scalar

    @classmethod
    def from_solution(cls, scenario: Scenario, solution: Solution, feedback: float = DEFAULT_FEEDBACK) -> "Scheduler":
        """Starts from a solution's multipliers.

        Args:
            scenario: The one that was solved.
            solution: Its valid solution.
            feedback: From 0 to 1. More buys smaller buffers with more energy.

        Raises:
            InputError: For a solution of another scenario or with no answer, or under a transformation.
        """
        _check_plan(scenario, solution, feedback)
        link = link_of(scenario)
        pairs = np.argwhere(np.asarray(solution.y) > 0.5)
        sent, view = np.unique(pairs[:, 1], return_inverse=True)
        member = (view == np.arange(len(sent))[:, None]).astype(float)
        nats_per_bit = np.log(2) / link.bandwidth_hz
        level_w = np.asarray(solution.multipliers, np.float64)[tuple(pairs.T)] / (nats_per_bit * link.slot_s)
        unit_w = (member @ level_w).max()
        planned = level_w / unit_w

        needed_nats = link.rate_bps * nats_per_bit
        sending = np.where(np.asarray(solution.power_w) > 0, solution.time_s, 0)
        time_share = (link.probabilities @ sending)[sent] / link.slot_s
        nats = needed_nats / time_share
        # How far one turn of a view moves its log multipliers. The first term costs the same share of energy at
        # any rate, and the second keeps a low rate, whose water level is barely above the noise, from swinging.
        turn = feedback * np.minimum(-np.expm1(-nats) / nats, _LOW_RATE_SLOPE * nats)
        return cls(
            users=scenario.users,
            views=scenario.grid.size,
            pairs=pairs,
            sent=sent,
            groups=Groups(view, member),
            planned=planned,
            cushion=(member @ planned / member.sum(axis=1))[view],
            step_size=(time_share * turn)[view],
            unit_w=unit_w,
            snr_per_gain=unit_w / link.noise_w,
            needed_nats=needed_nats,
            slot_s=link.slot_s,
        )

    @own_modes()
    def start(self) -> SchedulerState:
        """The state before the first slot."""
        zeros = jnp.zeros_like(jnp.asarray(self.planned))
        return SchedulerState(zeros, zeros)

    @own_modes()
    def step(self, state: SchedulerState, gains: Any) -> tuple[SchedulerState, Slot]:
        """The next state and this slot's decision, from its linear power `gains` [K]. It fits `jax.lax.scan`.

        A gain that is NaN, infinite or negative counts as 0.
        """
        gains = jnp.asarray(gains) if is_traced(gains) else np.array(gains)
        if gains.shape != (self.users,):
            raise InputError(f"gains: needs one for each of the {self.users} users, not shape {gains.shape}")
        return call_in(current_precision(), _step, self, state, gains)


def _step(plan: Scheduler, state: SchedulerState, gains: jax.Array) -> tuple[SchedulerState, Slot]:
    groups = plan.groups
    gain = gains[plan.pairs[:, 0], None] * plan.snr_per_gain
    gain = jnp.where(jnp.isfinite(gain) & (gain > 0), gain, 0)
    base = plan.planned + plan.cushion
    multipliers = jnp.maximum(plan.planned + base * jnp.expm1(state.backlog + state.absorbed), 0)

    filling = water_filling(groups, multipliers, gain, _WATER_FILLING_STEPS)
    power, value = filling.power, filling.value[:, 0]
    chosen = (jnp.arange(len(value)) == jnp.argmax(value)) & (value > 0)
    rate_share = jnp.where(groups.spread(chosen), filling.nats[:, 0], 0) / plan.needed_nats

    # The limits keep a pair with rate to spare from banking it, and one in an outage from winding up.
    lowest = jnp.log(plan.cushion / base)
    backlog = state.backlog + plan.step_size * (1 - rate_share)
    absorbed = jnp.clip(state.absorbed + _ABSORPTION * plan.step_size * backlog, lowest, _MAX_LOG_RISE)
    backlog = jnp.clip(backlog, lowest - absorbed, _MAX_LOG_RISE - absorbed)

    def on_all_views(per_view: jax.Array) -> jax.Array:
        return jnp.zeros(plan.views, power.dtype).at[plan.sent].set(jnp.where(chosen, per_view, 0))

    slot = Slot(on_all_views(plan.slot_s), on_all_views(power[:, 0] * plan.unit_w), rate_share)
    return SchedulerState(backlog, absorbed), slot


def _check_plan(scenario: Scenario, solution: Solution, feedback: float) -> None:
    if is_traced(scenario, solution, feedback):
        raise InputError("solution: build the scheduler outside jit, since its sizes depend on the selection")
    if not isinstance(solution, Solution) or np.shape(solution.y) != (scenario.users, scenario.grid.size):
        raise InputError("solution: must be one solution of this scenario, from mvvjax.solve")
    if not solution.ok:
        raise InputError(f"solution: has no valid answer to schedule; its status is {solution.status.name}")
    check_same_gains("solution", solution.gains, scenario)
    grid = scenario.grid
    whole_line = np.full(scenario.users, grid.size)
    if not serves(np.asarray(solution.y), grid.index(scenario.requests), whole_line).all():
        raise InputError("solution: belongs to a different scenario, with other requests")
    if checks.amount("feedback", feedback) > 1:
        raise InputError(f"feedback: must be from 0 to 1, not {feedback:g}")


def check_same_gains(key: str, gains: np.ndarray, scenario: Scenario) -> None:
    own = scenario.channel.gains
    if np.shape(gains) != own.shape or not np.allclose(gains, own, rtol=1e-6, atol=0):
        raise InputError(f"{key}: belongs to a different scenario, with other channel states")
