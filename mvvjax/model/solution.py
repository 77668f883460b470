"""Answers. Their arrays are NumPy float64 from a plain call, and JAX arrays under a transformation.

Without a valid answer, energies are infinite, utility is 0, and y, time and power are 0.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from mvvjax.jaxtools.arrays import STATIC, namespace, pytree
from mvvjax.jaxtools.modes import own_modes
from mvvjax.model.history import History
from mvvjax.model.objective import Objective
from mvvjax.model.status import STOP_WORDS, HasStatus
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


@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(HasStatus):
    """A selection of views with its allocation, from `solve`. It also has `status` and `ok`.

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
        transmit_j: The first of those.
        lower_bound_j: Under the energy of any selection that the method could choose; for utility, of this one.
        utility: The users' total utility. This and the next two are None for the energy objective.
        max_distance: [K], how far each user's views lie from its request, and at least the utility's first distance; 0
            for one who is left out.
        upper_bound: Over the utility of any selection that the method could choose.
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


@pytree
@dataclass(frozen=True, eq=False)
class SoftSelection(HasStatus):
    """A fractional selection, from `soft_select`. It also has `status` and `ok`.

    Attributes:
        y: [K, N]. For each user, the own view's entry and either side's entries sum to the share that is served.
    """

    status_code: Count
    y: UserByView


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


class Frontier(NamedTuple):
    """The best utility at each server budget, as the corners of a staircase, in rising order.

    Below the first corner nothing is feasible.

    Attributes:
        server_j: [corners], the least budget that reaches each utility, in joules per slot.
        utility: [corners], the best from that budget up to the next.
        y: [corners, K, N], a selection that has it.
        proven: False if a time limit cut a search short.
    """

    server_j: Float[NumPyOrJax, " corners"]
    utility: Float[NumPyOrJax, " corners"]
    y: Float[NumPyOrJax, "corners K N"]
    proven: bool
