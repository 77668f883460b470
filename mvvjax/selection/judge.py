"""Ranks selections on the host, with as little allocation work as the question allows."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mvvjax.allocation.compact import Outcome, Settings
from mvvjax.allocation.concrete import solve_pairs
from mvvjax.allocation.pairs import Pairs
from mvvjax.allocation.result import allocation_of
from mvvjax.allocation.working_set import MOST_PAIRS_AT_ONCE
from mvvjax.model.solution import Allocation
from mvvjax.model.solver import DEFAULT_SOLVER
from mvvjax.model.status import Status
from mvvjax.selection.cell import BUDGET_SLACK, Cell
from mvvjax.selection.floors import Floors
from mvvjax.selection.losses import loss_table
from mvvjax.selection.symmetry import classify, grouping_key

# Each user's views, by index: its own, or one on each side. In a partial selection a user can have fewer.
Uses = list[tuple[int, ...]]

# An answer must beat another by this share of its energy to count as better.
IMPROVEMENT = 1e-6
FULL_TOLERANCE = float(DEFAULT_SOLVER.tolerance)
ROUGH_TOLERANCE = 2e-2
# Beyond this many users an allocation takes seconds, so heuristics rank selections less finely.
MANY_USERS, _MANY_USERS_TOLERANCE = 64, 3e-3


class Candidate(NamedTuple):
    """Tuples compare as selections rank: by the loss of utility, and then by energy."""

    loss: float
    energy_j: float
    uses: Uses | None = None

    def is_beaten_by(self, loss: float, energy_j: float) -> bool:
        return (loss, energy_j) < (self.loss, self.energy_j * (1 - IMPROVEMENT)) and energy_j < math.inf


NOTHING = Candidate(math.inf, math.inf)


class Interval(NamedTuple):
    lower_j: float
    upper_j: float
    tolerance: float  # that the solve reached or gave up at; infinite if a cutoff stopped it


class Solved(NamedTuple):
    uses: Uses
    outcome: Outcome
    pairs: Pairs
    tolerance: float

    def allocation(self, cell: Cell, history: bool) -> Allocation:
        return allocation_of(self.outcome, self.pairs, cell.link, cell.own.shape, history)


def uses_of(y: np.ndarray) -> Uses:
    return [tuple(np.flatnonzero(row).tolist()) for row in y]


def matrix_of(uses: Uses, grid_size: int) -> np.ndarray:
    y = np.zeros((len(uses), grid_size))
    y.flat[[user * grid_size + view for user, views in enumerate(uses) for view in views]] = 1
    return y


class Transmissions:
    """Bounds on transmit energies over one link, remembered for the length of one call."""

    def __init__(self, cell: Cell) -> None:
        self._link, self._grid_size = cell.link, cell.grid.size
        self._classes, marginals = classify(cell.link.gains, cell.link.probabilities)
        self._known: dict[tuple, Interval] = {}
        self._recent: deque[Solved] = deque(maxlen=4)
        self.ranking_tolerance = FULL_TOLERANCE if len(cell.wanted) <= MANY_USERS else _MANY_USERS_TOLERANCE
        self.most_views = min(2 * len(cell.wanted), cell.grid.size)
        self.floors = Floors(cell.link, self._classes, marginals, self.most_views)
        self.is_silent = any(not marginal.gains @ marginal.probabilities > 0 for marginal in marginals)
        # Roughly milliseconds, but counted and not timed, so that a limit on it gives the same answer anywhere.
        self.work = 0.0

    def bounds(self, uses: Uses, cutoff_j: float, tolerance: float, spare_j: float = math.inf) -> Interval:
        """Either within `tolerance` and to one side of `spare_j`, or with a lower bound past `cutoff_j`.

        An allocation that fails gives neither.
        """
        key = grouping_key(uses, self._classes)
        known = self._known.get(key)
        is_decided = known and not known.lower_j <= spare_j < known.upper_j < math.inf
        if known and (known.lower_j >= cutoff_j or (known.tolerance <= tolerance and is_decided)):
            return known
        outcome, pairs = self._solve(uses, cutoff_j, tolerance, spare_j)
        passes = int(outcome.steps) * min(len(pairs.user), MOST_PAIRS_AT_ONCE) + len(pairs.user)
        self.work += 0.3 + passes * len(self._link.probabilities) / 1e5 * max(len(uses) / 100, 1)
        lower_j, upper_j = (float(power_w) * float(self._link.slot_s) for power_w in (outcome.lower_w, outcome.upper_w))
        if outcome.code == Status.OVERFLOW:
            lower_j = math.inf
        was_cut = lower_j >= cutoff_j * (1 - 1e-14) and lower_j < math.inf
        self._known[key] = Interval(lower_j, upper_j, math.inf if was_cut else tolerance)
        if not was_cut and tolerance <= self.ranking_tolerance:
            self._recent.appendleft(Solved(uses, outcome, pairs, tolerance))
        return self._known[key]

    def recent(self, uses: Uses) -> Solved | None:
        return next((solved for solved in self._recent if solved.uses == uses), None)

    def solved(self, uses: Uses, spare_j: float) -> Solved:
        """An allocation for a selection that has been ranked. It is not counted as work, since it decides nothing."""
        tolerance = self.ranking_tolerance
        return self.recent(uses) or Solved(uses, *self._solve(uses, math.inf, tolerance, spare_j), tolerance)

    def _solve(self, uses: Uses, cutoff_j: float, tolerance: float, spare_j: float) -> tuple[Outcome, Pairs]:
        settings = Settings(tolerance=np.float64(tolerance), threshold_w=spare_j / self._link.slot_s)
        return solve_pairs(matrix_of(uses, self._grid_size), self._link, settings, None, cutoff_j)


class Incumbent:
    """The best answer of all a method's phases, with its allocation in hand, so that stopping takes no more work."""

    def __init__(self) -> None:
        self.held: tuple[Candidate, Solved | None] = NOTHING, None

    def offer(self, candidate: Candidate, judge: "Judge") -> None:
        if candidate.uses is not None and candidate[:2] < self.held[0][:2]:
            spare_j = judge.budget_j - judge.costs(candidate.uses)[1]
            self.held = candidate, judge.transmissions.solved(candidate.uses, spare_j)


class Judge:
    """A cell's costs as plain Python numbers, and the ranking of its selections."""

    def __init__(
        self, cell: Cell, transmissions: Transmissions | None = None, incumbent: Incumbent | None = None
    ) -> None:
        self.cell, self.incumbent = cell, incumbent
        self.transmissions = transmissions or Transmissions(cell)
        self.floors = self.transmissions.floors
        self.losses, self.loss_unit = loss_table(cell)
        self.loss_rows: list[list[float]] = self.losses.tolist()
        self.view_cost_j: list[float] = cell.view_cost_j.tolist()
        self.user_cost_j: list[float] = cell.user_cost_j.tolist()
        self.budget_j = float(cell.budget_j) * (1 + BUDGET_SLACK)

    def cutoff_j(self, loss: float, server_j: float, handsets_j: float, rival: Candidate) -> float:
        """The transmit energy from which a selection with these other costs is over budget or no better."""
        if loss > rival.loss:
            return -math.inf
        to_win_j = rival.energy_j * (1 - IMPROVEMENT) - server_j - handsets_j if loss == rival.loss else math.inf
        return min(to_win_j, self.budget_j - server_j)

    def costs(self, uses: Uses) -> tuple[float, float, float, int]:
        """The loss, the server's and the handsets' synthesis energy, and the number of views."""
        sent = {view for views in uses for view in views}
        loss = handsets_j = 0.0
        for row, cost_j, views in zip(self.loss_rows, self.user_cost_j, uses, strict=True):
            if len(views) == 2:
                loss += max(row[views[0]], row[views[1]])
                handsets_j += cost_j
        return loss, sum(self.view_cost_j[view] for view in sent), handsets_j, len(sent)

    def contest(
        self, uses: Uses, rival: Candidate, tolerance: float = FULL_TOLERANCE
    ) -> tuple[Candidate, float | None]:
        """The better of a valid selection and `rival`. If the allocation left it open, also a bound on its energy."""
        loss, server_j, handsets_j, views = self.costs(uses)
        cutoff_j = self.cutoff_j(loss, server_j, handsets_j, rival)
        if self.floors.of(uses, views) >= cutoff_j:
            return rival, None
        spare_j = self.budget_j - server_j
        transmit = self.transmissions.bounds(uses, cutoff_j, tolerance, spare_j)
        if transmit.lower_j >= cutoff_j:
            return rival, None
        candidate = Candidate(loss, transmit.upper_j + server_j + handsets_j, uses)
        if transmit.upper_j <= spare_j and candidate.energy_j < math.inf and candidate[:2] < rival[:2]:
            rival = candidate
            self.record(candidate)
        least_j = transmit.lower_j + server_j + handsets_j
        return rival, least_j if rival.is_beaten_by(loss, least_j) else None

    def record(self, candidate: Candidate) -> None:
        if self.incumbent is not None:
            self.incumbent.offer(candidate, self)

    def better(self, uses: Uses, rival: Candidate) -> Candidate:
        return self.contest(uses, rival, self.transmissions.ranking_tolerance)[0]

    def utility_at(self, loss: float) -> float:
        return float(self.cell.utility[:, 0].sum() - loss * self.loss_unit) if loss < math.inf else 0.0
