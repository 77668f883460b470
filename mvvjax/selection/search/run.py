"""The one search on the host: a branch and bound that proposers feed, the limits that end it, and its conclusion.

A method is a list of phases. Each is passed over once there is a proof.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from contextlib import suppress

from mvvjax.allocation import AllocatorConfig
from mvvjax.jaxtools import clock
from mvvjax.jaxtools.interrupts import reliable_ctrl_c
from mvvjax.model.memory import TooLarge
from mvvjax.model.solution import Solution
from mvvjax.model.status import Stop
from mvvjax.selection.conclusion import by_newton_note, solution_for
from mvvjax.selection.evaluate.evaluator import Evaluator, Incumbent
from mvvjax.selection.evaluate.tolerances import FULL_TOLERANCE
from mvvjax.selection.menus.ways import Uses, matrix_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.ranking import NOTHING
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.search.branch_and_bound import BranchAndBound
from mvvjax.selection.search.limits import MemoryWatch, is_second_ctrl_c
from mvvjax.shapes import UserByView

Phase = Callable[["Search"], None]

_INTERRUPTED_NOTE = "Interrupted by Ctrl-C: this is the best answer so far. Press it twice to stop a loop of solves."
_PROGRESS_EVERY_S = 0.2
# Where the answer must be allocated again, that gets this share of the time limit and this much more.
_LAST_SHARE, _LAST_GRACE_S = 0.1, 0.25


class Search:
    def __init__(self, problem: SelectionProblem, request: SolveRequest, survives_ctrl_c: bool = False) -> None:
        self.problem, self.request, self._survives_ctrl_c = problem, request, survives_ctrl_c
        self._incumbent = Incumbent()
        self.evaluator = Evaluator(problem, request.meter, self._incumbent)
        self.tree = BranchAndBound(self.evaluator)
        self.shortlist_s = 0.0  # what that proposer took, which tells how slow an allocation is
        self._memory, self._next_report = MemoryWatch(), clock.Deadline(_PROGRESS_EVERY_S)
        self._cut_by: Stop | None = None

    def run(self, phases: Sequence[Phase]) -> Solution:
        try:
            with reliable_ctrl_c():
                self._search_in_time(phases)
                return self._conclude_in_time()
        except KeyboardInterrupt:
            if not self._survives_ctrl_c or self._incumbent.held[0] is NOTHING or is_second_ctrl_c():
                raise
            self._cut_by = Stop.CTRL_C
            return self._conclude_at_once(_INTERRUPTED_NOTE)

    def propose(self, uses: Uses) -> None:
        self.evaluator.propose(uses)

    def branch(self, work: float = math.inf, until_s: float = math.inf) -> None:
        """For this much more counted work, or until this time since the solve began."""
        has_had_enough, deadline = self.request.meter.after(work), self.request.deadline
        self.tree.run(lambda: self._must_stop() or has_had_enough() or deadline.elapsed_s > until_s)

    def _search_in_time(self, phases: Sequence[Phase]) -> None:
        self.tree.find_first_answer()
        deadline, solved, cut_by = self.request.deadline, self._incumbent.held[1], None
        if solved and not self.request.is_served_at(solved.tolerance):
            deadline = dataclasses.replace(deadline, seconds=deadline.seconds * (1 - _LAST_SHARE))
        try:
            with clock.until(deadline):
                for phase in phases:
                    if not self.tree.is_finished:
                        cut_by = self._try(phase)
        except clock.TimeUp:
            cut_by = Stop.CLOCK
        self._cut_by = None if self.tree.is_proof else cut_by

    def _try(self, phase: Phase) -> Stop | None:
        """Says if it ran out of memory. A later phase may still fit."""
        with suppress(TooLarge):
            phase(self)
            return Stop.MEMORY if self._memory.is_full() else None
        return Stop.MEMORY

    def _must_stop(self) -> bool:
        if self._next_report.left_s <= 0:
            self._next_report = clock.Deadline(_PROGRESS_EVERY_S)
            self.request.progress(f"Searching: {self._standing()}")
        return self._memory.is_full()

    def _standing(self) -> str:
        best, (loss, bound_j) = self.tree.best, self.tree.bound
        if best is NOTHING:
            return "no answer yet"
        advice = "; Ctrl-C keeps it" if self._survives_ctrl_c else ""
        if not self.problem.is_for_utility:
            return f"best {best.energy_j:.4g} J, gap {1 - bound_j / best.energy_j:.2%}{advice}"
        utility, most = map(self.evaluator.ways.losses.utility_at, (best.loss, loss))
        return f"best utility {utility:.4g}, at most {most:.4g}{advice}"

    def _conclude_in_time(self) -> Solution:
        solved = self._incumbent.held[1]
        if solved and not self.request.is_served_at(solved.tolerance):
            y, seconds = self._matrix(solved.uses), max(self.request.deadline.left_s, 0) + _LAST_GRACE_S
            with suppress(clock.TimeUp, TooLarge), clock.until(clock.Deadline(seconds, spares_compilation=True)):
                bound = self.evaluator.bound_at(self.tree.bound, y)
                return solution_for(self.problem, y, self.request, bound, cut_by=self._cut_by)
        return self._conclude_at_once()

    def _conclude_at_once(self, *notes: str) -> Solution:
        y = allocation = None
        if solved := self._incumbent.held[1]:
            y = self._matrix(solved.uses)
            allocation = self.problem.allocation(y, solved.plan, AllocatorConfig(), self.request.history)
            if not self.request.is_served_at(FULL_TOLERANCE):
                notes += (by_newton_note("the search was stopped before the chosen ones could run"),)
        bound = self.evaluator.bound_at(self.tree.bound, y)
        solution = solution_for(self.problem, y, self.request, bound, allocation, cut_by=self._cut_by)
        return dataclasses.replace(solution, note=" ".join(filter(None, (*notes, solution.note))))

    def _matrix(self, uses: Uses) -> UserByView:
        return matrix_of(uses, self.problem.menus.grid.size)
