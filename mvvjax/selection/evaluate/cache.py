"""Bounds on transmit energies over one link, remembered for the length of one call."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mvvjax.allocation.config import AllocatorConfig
from mvvjax.allocation.kernel import KernelResult
from mvvjax.allocation.pairs import Pairs, gain_per_w_of
from mvvjax.allocation.plain import solve_pairs
from mvvjax.allocation.result import allocation_of
from mvvjax.jaxtools.batching import near_the_host
from mvvjax.model.solution import Allocation
from mvvjax.model.status import Status
from mvvjax.selection.bounds.symmetry import classify, grouping_key
from mvvjax.selection.bounds.transmit import TransmitLowerBounds
from mvvjax.selection.evaluate.tolerances import ranking_tolerance
from mvvjax.selection.menus import Uses, matrix_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.work import WorkMeter

# The answer is nearly always among the last few allocations, which are large.
_KEPT_ALLOCATIONS = 4
_ROUNDING = 1e-14


class Interval(NamedTuple):
    lower_j: float
    upper_j: float
    tolerance: float  # that the solve reached or gave up at; infinite if a cutoff stopped it


class Solved(NamedTuple):
    uses: Uses
    result: KernelResult
    pairs: Pairs
    tolerance: float

    def allocation(self, problem: SelectionProblem, history: bool) -> Allocation:
        return allocation_of(self.result, self.pairs, problem.link, problem.own.shape, history)


class TransmitEnergyCache:
    def __init__(self, problem: SelectionProblem, meter: WorkMeter) -> None:
        self._link, self._grid_size, self._meter = problem.link, problem.grid.size, meter
        self._classes, marginals = classify(problem.link.gains, problem.link.probabilities)
        self.gain_per_w = gain_per_w_of(problem.link)
        self._known: dict[tuple, Interval] = {}
        self._recent: deque[Solved] = deque(maxlen=_KEPT_ALLOCATIONS)
        self.ranking_tolerance = ranking_tolerance(len(problem.wanted))
        self.most_views = min(2 * len(problem.wanted), problem.grid.size)
        self.lower_bounds = TransmitLowerBounds(problem.link, self._classes, marginals, self.most_views)

    def bounds(self, uses: Uses, cutoff_j: float, tolerance: float, spare_j: float = math.inf) -> Interval:
        """Either within `tolerance` and to one side of `spare_j`, or with a lower bound past `cutoff_j`.

        An allocation that fails gives neither.
        """
        key = grouping_key(uses, self._classes)
        if (known := self._known.get(key)) is None:
            self._meter.charge_question(len(uses), sum(map(len, uses)), len(self._link.probabilities))
        elif known.lower_j >= cutoff_j or (
            known.tolerance <= tolerance and not known.lower_j <= spare_j < known.upper_j < math.inf
        ):
            return known
        solved = self._solve(uses, cutoff_j, tolerance, spare_j)
        result, slot_s = solved.result, float(self._link.slot_s)
        lower_j = math.inf if result.code == Status.OVERFLOW else float(result.lower_w) * slot_s
        was_cut = cutoff_j * (1 - _ROUNDING) <= lower_j < math.inf
        self._known[key] = Interval(lower_j, float(result.upper_w) * slot_s, math.inf if was_cut else tolerance)
        if not was_cut and tolerance <= self.ranking_tolerance:
            self._recent.appendleft(solved)
        return self._known[key]

    def recent(self, uses: Uses) -> Solved | None:
        return next((solved for solved in self._recent if solved.uses == uses), None)

    def solved(self, uses: Uses, spare_j: float) -> Solved:
        """An allocation for a selection that has been ranked."""
        return self.recent(uses) or self._solve(uses, math.inf, self.ranking_tolerance, spare_j)

    def _solve(self, uses: Uses, cutoff_j: float, tolerance: float, spare_j: float) -> Solved:
        config = AllocatorConfig(tolerance=np.float64(tolerance), threshold_w=spare_j / self._link.slot_s)
        y = matrix_of(uses, self._grid_size)
        with near_the_host(self._link.gains.size):
            result, pairs = solve_pairs(y, self._link, config, None, cutoff_j, False, self.gain_per_w)
        self._meter.count_allocations(result.steps)
        return Solved(uses, result, pairs, tolerance)
