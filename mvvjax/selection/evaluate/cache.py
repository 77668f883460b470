"""Bounds on transmit energies over one link, remembered for the length of one call."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mvvjax.allocation import AllocatorConfig, Padding, Plan, allocate
from mvvjax.model.status import Status
from mvvjax.selection.bounds.symmetry import classify, grouping_key
from mvvjax.selection.bounds.time_prices import TimePrices
from mvvjax.selection.bounds.transmit import TransmitLowerBounds
from mvvjax.selection.evaluate.prices import Group, Priced, groups_in, prices_in
from mvvjax.selection.evaluate.tolerances import FULL_TOLERANCE, ranking_tolerance
from mvvjax.selection.menus.ways import Uses, matrix_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.work import WorkMeter, pricing_units, question_units

# The answer is nearly always among the last few allocations, which are large.
_KEPT_ALLOCATIONS = 4
_ROUNDING = 1e-14


class Interval(NamedTuple):
    lower_j: float
    upper_j: float
    tolerance: float  # that the solve reached or gave up at; infinite if a cutoff stopped it


class Solved(NamedTuple):
    uses: Uses
    plan: Plan
    tolerance: float


class TransmitEnergyCache:
    def __init__(self, problem: SelectionProblem, meter: WorkMeter) -> None:
        self._problem, self._link, self._menus, self._meter = problem, problem.link, problem.menus, meter
        self._rates_bps: list[float] = problem.menus.view_rate_bps.tolist()
        self._classes, marginals = classify(problem.link)
        self._known: dict[tuple, Interval] = {}
        self._priced: dict[tuple[Group, ...], Priced] = {}
        self._recent: deque[Solved] = deque(maxlen=_KEPT_ALLOCATIONS)
        self.ranking_tolerance = ranking_tolerance(len(problem.menus.wanted))
        self.lower_bounds = TransmitLowerBounds(problem, self._classes, marginals)

    def bounds(self, uses: Uses, cutoff_j: float, tolerance: float, spare_j: float = math.inf) -> Interval:
        """Either within `tolerance` and to one side of `spare_j`, or with a lower bound past `cutoff_j`.

        An allocation that fails gives neither.
        """
        key = grouping_key(uses, self._classes, self._rates_bps)
        if (known := self._known.get(key)) is None:
            self._meter.charge(question_units(len(uses), sum(map(len, uses)), len(self._link.probabilities)))
        elif known.lower_j >= cutoff_j or (
            known.tolerance <= tolerance and not known.lower_j <= spare_j < known.upper_j < math.inf
        ):
            return known
        return self._remember(key, self._solve(uses, cutoff_j, tolerance, spare_j), cutoff_j)

    def prices(self, uses: Uses, cutoff_j: float) -> tuple[float, TimePrices | None]:
        """A lower bound, and the prices of time with a cost for each view of the grid, if the allocation gives any."""
        groups, views = zip(*groups_in(uses, self._rates_bps), strict=True)
        if (known := self._priced.get(groups)) is None or known.was_cut and known.lower_j < cutoff_j:
            self._meter.charge(pricing_units(len(uses), sum(map(len, uses)), len(self._link.probabilities)))
            solved = self._solve(uses, cutoff_j, FULL_TOLERANCE, math.inf)
            found = self._remember(grouping_key(uses, self._classes, self._rates_bps), solved, cutoff_j)
            was_cut = found.tolerance == math.inf
            prices = None if was_cut else prices_in(self._problem, solved.plan, list(views))
            known = self._priced[groups] = Priced(found.lower_j, was_cut, prices)
        if known.prices is None:
            return known.lower_j, None
        return known.lower_j, known.prices.on_grid(list(views), self._menus.grid.size)

    def solved(self, uses: Uses, spare_j: float) -> Solved:
        """An allocation for a selection that has been ranked."""
        recent = next((solved for solved in self._recent if solved.uses == uses), None)
        return recent or self._solve(uses, math.inf, self.ranking_tolerance, spare_j)

    def _remember(self, key: tuple, solved: Solved, cutoff_j: float) -> Interval:
        lower_j = math.inf if solved.plan.status_code == Status.OVERFLOW else float(solved.plan.lower_j)
        was_cut = cutoff_j * (1 - _ROUNDING) <= lower_j < math.inf
        self._known[key] = Interval(lower_j, float(solved.plan.upper_j), math.inf if was_cut else solved.tolerance)
        if not was_cut and solved.tolerance <= self.ranking_tolerance:
            self._recent.appendleft(solved)
        return self._known[key]

    def _solve(self, uses: Uses, cutoff_j: float, tolerance: float, spare_j: float) -> Solved:
        y, config = matrix_of(uses, self._menus.grid.size), AllocatorConfig(tolerance=np.float64(tolerance))
        posed = y, self._menus.rate_bps, self._link, config
        plan = allocate(*posed, cutoff_j=cutoff_j, threshold_j=spare_j, padding=Padding.SHARED)
        self._meter.count_allocations(plan.steps)
        return Solved(uses, plan, tolerance)
