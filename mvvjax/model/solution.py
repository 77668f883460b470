"""Answers. Their arrays are NumPy float64 from a plain call, and JAX arrays under a transformation.

Without a valid answer, energies are infinite, utility is 0, and y, time and power are 0.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from mvvjax.jaxtools.arrays import ON_HOST, STATIC, is_traced, namespace, pytree
from mvvjax.jaxtools.modes import own_modes
from mvvjax.model.errors import InputError
from mvvjax.model.history import History
from mvvjax.model.objective import Objective
from mvvjax.model.printing import printed
from mvvjax.model.remarks import modem_remarks, unit_remarks
from mvvjax.model.sampling_error import transmit_error_j
from mvvjax.model.scenario import Scenario
from mvvjax.model.status import STOP_WORDS, HasStatus, Status
from mvvjax.model.transmissions import Transmission, on_air
from mvvjax.shapes import (
    Count,
    Flags,
    Floats,
    NumPyOrJax,
    PerState,
    PerUser,
    Scalar,
    StateByUser,
    StateByView,
    UserByView,
)


@printed()
class Restarts(NamedTuple):
    """Where each restart of the difference-of-convex (DC) loop ended.

    Attributes:
        y: [restarts, K, N], rounded to a valid selection.
        gap: The penalty P(y) before the rounding.
        energy_j: The weighted energy per slot, infinite where no allocation was found.
        utility: The total utility; 0 for the energy objective.
        ok: Whether it has an allocation within the budgets.
    """

    y: Float[NumPyOrJax, "restarts K N"]
    gap: Float[NumPyOrJax, " restarts"]
    energy_j: Float[NumPyOrJax, " restarts"]
    utility: Float[NumPyOrJax, " restarts"]
    ok: Bool[NumPyOrJax, " restarts"]


@printed()
class Work(NamedTuple):
    """What a solve did. Unlike its time, this does not depend on the machine, unless a time limit stopped it.

    Attributes:
        allocations: Problems of time and power that were solved, in full or until they could not win.
        steps: The allocator's steps, over all of them.
        nodes: Nodes that the branch and bound opened.
    """

    allocations: Count
    steps: Count
    nodes: Count


@own_modes()
def _relative_gap(ok: Flags, value: Floats, slack: Floats) -> Floats:
    xp = namespace(ok, value, slack)
    is_open = ok & (slack > 0) & (value != 0)
    return xp.where(is_open, slack / xp.where(is_open, abs(value), 1), xp.where(ok & (slack <= 0), 0, np.inf))[()]


def _energy_gap(ok: Flags, energy_j: Floats, lower_bound_j: Floats) -> Floats:
    xp = namespace(ok, energy_j, lower_bound_j)
    return _relative_gap(ok, energy_j, xp.where(ok, energy_j, 0) - lower_bound_j)


@printed("status", "transmit_j", "lower_bound_j", "gap", "steps", "time_s", "power_w", "multipliers")
@pytree
@dataclass(frozen=True, eq=False)
class Allocation(HasStatus):
    """Time and power for a given y, from `allocate`. It also has `status` and `ok`.

    Attributes:
        time_s: [S, N], each view's time in each channel state, in seconds.
        power_w: [S, N], its radiated power during that time, in watts.
        transmit_j: The mean energy per slot that the station draws to transmit, in joules.
        lower_bound_j: No valid allocation spends less.
        multipliers: [K, N], joules for each further bit/s of a (user, view) pair's rate. Under "worst-user" a view
            has one, which its users share equally.
        steps: The allocator's steps, with those of any attempt that it gave up. `history` shows the one that it kept.
        history: Its progress, if that was asked for.
    """

    status_code: Count
    time_s: StateByView
    power_w: StateByView
    transmit_j: Scalar
    lower_bound_j: Scalar
    multipliers: UserByView
    steps: Count
    history: History | None = None

    @property
    def gap(self) -> Floats:
        """How far the bound lies under `transmit_j`, as a share of it. Infinite without an answer."""
        return _energy_gap(self.ok, self.transmit_j, self.lower_bound_j)


@printed(
    *("status", "objective", "method", "utility", "upper_bound", "energy_j", "transmit_j", "lower_bound_j", "gap"),
    *("sent_views", "unserved_users", "y", "time_s", "power_w", "note"),
)
@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(HasStatus):
    """A selection of views with its allocation, from `solve`. It also has `status` and `ok`.

    It has every key of `mvvjax solve --json`, and its other attributes are private. `on_air`, `remarks`,
    `transmit_error_j` and `channel_notes` need the scenario, which a transformation drops. They are then None, and
    `report` still gives them.

    Attributes:
        objective: "energy" or "utility".
        method: The name of the method that gave it.
        y: [K, N], 1 where a user uses a view. The row of a user who is left out is 0.
        gains: [S, K], the joint channel states.
        probabilities: [S].
        time_s: [S, N], each view's time in each state, in seconds.
        power_w: [S, N], its radiated power during that time, in watts.
        multipliers: [K, N], joules for each further bit/s of a (user, view) pair's rate.
        energy_j: Transmission, the server's synthesis, the users' weighted synthesis and the cost of those who are
            left out, in joules per slot.
        transmit_j: The mean energy per slot that the station draws to transmit, in joules.
        server_j: `transmit_j` plus the server's synthesis, which is what counts against the server's budget.
        lower_bound_j: No selection that the method could choose has a lower `energy_j`. For the utility objective, it
            bounds the energy of this selection only.
        utility: The users' total utility. This and the next two are None for the energy objective.
        max_distance: [K], how far each user's views lie from its request, and at least the utility's first distance; 0
            for one who is left out.
        upper_bound: No selection that the method could choose has more utility.
        user_time_s: [S, K], for `unicast`: the time of each user's own stream. `time_s` is then their sum by view.
        user_power_w: [S, K], its power. `power_w` is then their mean over that time.
        restarts: Where the DC loop's restarts ended, if it ran.
        history: The loop's progress, if that was asked for.
        work: Counts of the work done. None in a result file that was saved without them.
        note: What the status cannot say, such as which budget blocks.
    """

    objective: str = field(metadata=STATIC)
    method: str = field(metadata=STATIC)
    status_code: Count
    y: UserByView
    gains: StateByUser
    probabilities: PerState
    time_s: StateByView
    power_w: StateByView
    multipliers: UserByView
    energy_j: Scalar
    transmit_j: Scalar
    lower_bound_j: Scalar
    utility: Scalar = None
    max_distance: PerUser = None
    upper_bound: Scalar = None
    restarts: Restarts | None = None
    history: History | None = None
    work: Work | None = None
    stop_code: Count | None = None
    note: str = field(default="", metadata=STATIC)
    server_j: Scalar = None
    user_time_s: StateByUser = None
    user_power_w: StateByUser = None
    _sampled_code: Count = None  # a number, so that the leaves of two solutions can be subtracted
    _subdivisions: Count = None
    _slot_s: Scalar = None
    _scenario: Scenario | None = field(default=None, metadata=ON_HOST)

    @property
    def message(self) -> str:
        """The status in words."""
        return Status(int(single(self).status_code)).message

    @property
    def sampled(self) -> Any:
        """Whether the channel is a random sample. None in a result file that was saved without it."""
        return None if self._sampled_code is None else (np.asarray(self._sampled_code) > 0).tolist()

    @property
    def sent_views(self) -> list[float]:
        """The numbers of the views that are sent."""
        return sorted({view for views in self.selection for view in views})

    @property
    def selection(self) -> list[list[float]]:
        """Each user's view numbers, as a `Scenario` takes them."""
        y, steps = np.asarray(single(self).y), int(self._subdivisions)
        return [((np.flatnonzero(row) + steps) / steps).tolist() for row in y]

    @property
    def unserved_users(self) -> list[int]:
        """Those whom an answer leaves out, counted from 1."""
        return [user for user, views in enumerate(self.selection, 1) if not views] if single(self).ok else []

    @property
    @own_modes()
    def radiated_j(self) -> Floats:
        """The part of `transmit_j` that leaves the antenna."""
        return (self.probabilities * (self.time_s * self.power_w).sum(axis=-1)).sum(axis=-1)

    @property
    @own_modes()
    def airtime_share(self) -> Floats:
        """The mean share of a slot in which any view is sent."""
        return (self.probabilities * self.time_s.sum(axis=-1)).sum(axis=-1) / self._slot_s

    @property
    def on_air(self) -> list[dict[str, float]] | None:
        """What each sent view asks of a modem: `peak_power_w`, `mean_bps_per_hz` and `highest_bps_per_hz`."""
        return None if self._scenario is None else on_air(self._scenario, _transmissions(self))

    @property
    def remarks(self) -> list[str] | None:
        """On values that look as if they were meant in another unit, and on a plan that no modem could send."""
        if (scenario := self._scenario) is None:
            return None
        return [*unit_remarks(scenario), *modem_remarks(scenario, self.on_air or [])]

    @property
    def transmit_error_j(self) -> float | None:
        """For an answer on a sampled channel, the standard error of `transmit_j` over such samples."""
        if self._scenario is None or not (self.sampled and self.ok):
            return None
        return transmit_error_j(self._scenario, _transmissions(self), self.multipliers, float(self.transmit_j))

    @property
    def channel_notes(self) -> list[str] | None:
        """The channel's `notes`."""
        return None if self._scenario is None else list(self._scenario.channel.notes)

    @property
    def stopped_by(self) -> Any:
        """Why the search ended: "proof", "clock", "work", "memory" or "Ctrl-C". A batch has an array of these.

        "work" is a limit on counted work, or a heuristic's own end. It is None for invalid input, and in a result file
        that was saved without it. Under a transformation, read it from the solution that you return.
        """
        return None if self.stop_code is None else np.array(STOP_WORDS, object)[np.asarray(self.stop_code)]

    @property
    def gap(self) -> Floats:
        """How far the objective's bound lies from the answer, as a share of the answer. Infinite without one."""
        if self.objective == Objective.UTILITY:
            return _relative_gap(self.ok, self.utility, self.upper_bound - self.utility)
        return _energy_gap(self.ok, self.energy_j, self.lower_bound_j)


def single(solution: Solution) -> Solution:
    if is_traced(solution.status_code) or np.ndim(solution.status_code):
        raise InputError(
            "solution: must be one solution, and neither a batch nor traced; jax.tree.map(lambda leaf: leaf[0], batch) "
            "takes a batch's first"
        )
    return solution


def _transmissions(solution: Solution) -> list[Transmission]:
    if solution.user_time_s is None:
        return [
            Transmission(view, np.flatnonzero(solution.y[:, view]), solution.time_s[:, view], solution.power_w[:, view])
            for view in np.flatnonzero(solution.y.any(axis=0)).tolist()
        ]
    return [
        Transmission(view, np.array([user]), solution.user_time_s[:, user], solution.user_power_w[:, user])
        for user, view in np.argwhere(solution.y).tolist()
    ]


@printed("status", "y")
@pytree
@dataclass(frozen=True, eq=False)
class SoftSelection(HasStatus):
    """A fractional selection, from `soft_select`. It also has `status` and `ok`.

    Attributes:
        y: [K, N]. For each user, the own view's entry and either side's entries sum to the share that is served.
    """

    status_code: Count
    y: UserByView


@printed("status", "y", "objective", "gap")
@pytree
@dataclass(frozen=True, eq=False)
class UnrolledRestarts(HasStatus):
    """Where the DC loop's restarts end, before any rounding, from `dc_unrolled`. It also has `status` and `ok`.

    Attributes:
        y: [restarts, K, N], fractional, as in a `SoftSelection`.
        objective: [restarts], the relaxed utility, or the loop's estimate of the relaxed energy in joules per slot.
        gap: [restarts], the penalty P(y), which is 0 at a binary y.
    """

    status_code: Count
    y: Float[NumPyOrJax, "restarts K N"]
    objective: Float[NumPyOrJax, " restarts"]
    gap: Float[NumPyOrJax, " restarts"]


@printed()
class Frontier(NamedTuple):
    """The best utility at each server budget, as the corners of a staircase, in rising order.

    Below the first corner nothing is feasible.

    Attributes:
        server_j: [corners], the least budget that reaches each utility, in joules per slot.
        utility: [corners], the best from that budget up to the next.
        y: [corners, K, N], a selection that has it.
        proven: False if better corners may exist, as when time or memory cut a search short.
    """

    server_j: Float[NumPyOrJax, " corners"]
    utility: Float[NumPyOrJax, " corners"]
    y: Float[NumPyOrJax, "corners K N"]
    proven: bool
