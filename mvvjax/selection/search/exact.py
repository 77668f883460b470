"""`exact` and `auto`: the branch and bound, helped by `shortlist`, `dc` and the priced bound if no proof comes soon."""

import dataclasses
from contextlib import suppress

import numpy as np

from mvvjax.allocation.pairs import nats_per_bps
from mvvjax.jaxtools import clock
from mvvjax.jaxtools.interrupts import reliable_ctrl_c
from mvvjax.jaxtools.programs import run_in
from mvvjax.model.memory import TooLarge
from mvvjax.model.solution import Solution
from mvvjax.selection.bounds.priced import ascended_bound_j
from mvvjax.selection.dc.plain import run_dc
from mvvjax.selection.evaluate.candidate import NOTHING
from mvvjax.selection.evaluate.evaluator import Evaluator, Incumbent
from mvvjax.selection.evaluate.partial import BATCHED_FROM_USERS
from mvvjax.selection.evaluate.tolerances import FULL_TOLERANCE
from mvvjax.selection.menus import uses_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.result import by_newton_note
from mvvjax.selection.search.branch_and_bound import Search
from mvvjax.selection.search.conclusion import conclude, is_as_asked
from mvvjax.selection.search.limits import MemoryWatch, is_second_ctrl_c
from mvvjax.selection.search.refinement import search_near
from mvvjax.selection.shortlist.method import rounds_on_host
from mvvjax.selection.shortlist.rounds import shown_j

_INTERRUPTED_NOTE = "Interrupted by Ctrl-C: this is the best answer so far. Press it twice to stop a loop of solves."
# Most proofs come long before this, and the DC loop would only delay them.
_SECONDS_BEFORE_DC = 15.0
# The counted work in which a small cell is nearly always proven, before `shortlist` would be compiled.
_WORK_BEFORE_SHORTLIST = 500
# `shortlist` gets at most this share of the time left. `dc` takes over this many times as long, or is not begun.
_SHORTLIST_SHARE, _DC_PER_SHORTLIST = 0.4, 3
# The priced bound takes seconds, and is never this close.
_LEAST_PRICED_GAP = 0.06
_PROGRESS_EVERY_S = 0.2
# Where the answer must be allocated again, as the caller asked, that gets this share of the limit and this much more.
_LAST_SHARE, _LAST_GRACE_S = 0.1, 0.25


def auto(problem: SelectionProblem, request: SolveRequest) -> Solution:
    """It is meant to end at its limit, so it leaves `dc` half of a short one."""
    return exact(problem, request, min(_SECONDS_BEFORE_DC, request.deadline.seconds / 2))


def exact(problem: SelectionProblem, request: SolveRequest, before_dc_s: float | None = None) -> Solution:
    run = _Phases(problem, request)
    try:
        with reliable_ctrl_c():
            run.search_in_time(_SECONDS_BEFORE_DC if before_dc_s is None else before_dc_s)
            return run.conclude_in_time()
    except KeyboardInterrupt:
        if run.incumbent.held[0] is NOTHING or is_second_ctrl_c():
            raise
        return run.conclude_at_once(_INTERRUPTED_NOTE)


def was_interrupted(solution: Solution) -> bool:
    return solution.note.startswith(_INTERRUPTED_NOTE)


class _Phases:
    def __init__(self, problem: SelectionProblem, request: SolveRequest) -> None:
        self._problem, self._request, self.incumbent = problem, request, Incumbent()
        self._evaluator = Evaluator(problem, request.meter, self.incumbent)
        self._search = Search(self._evaluator)
        self._memory, self._next_report = MemoryWatch(), clock.Deadline(_PROGRESS_EVERY_S)
        self._shortlist_s = 0.0

    def search_in_time(self, before_dc_s: float) -> None:
        self._search.find_first_answer()
        deadline, solved = self._request.deadline, self.incumbent.held[1]
        if solved and not is_as_asked(solved, self._request):
            deadline = dataclasses.replace(deadline, seconds=deadline.seconds * (1 - _LAST_SHARE))
        with suppress(clock.TimeUp, TooLarge), clock.until(deadline):
            if len(self._problem.wanted) < BATCHED_FROM_USERS:
                has_had_enough = self._request.meter.after(_WORK_BEFORE_SHORTLIST)
                self._search.run(lambda: self._must_stop() or has_had_enough())
            self._search.seed(lambda: True)
            for phase in (
                self._run_shortlist,
                lambda: self._search.run(lambda: self._must_stop() or deadline.elapsed_s > before_dc_s),
                self._run_dc,
                self._tighten_bound,
                lambda: self._search.run(self._must_stop),
            ):
                if not self._search.is_finished:
                    with suppress(TooLarge):
                        phase()

    def conclude_in_time(self) -> Solution:
        best, solved = self.incumbent.held
        if solved is None or is_as_asked(solved, self._request):
            return self.conclude_at_once()
        seconds = max(self._request.deadline.left_s, 0) + _LAST_GRACE_S
        with suppress(clock.TimeUp, TooLarge), clock.until(clock.Deadline(seconds, spares_compilation=True)):
            return conclude(self._evaluator, best, self._search.bound, self._request)
        return self.conclude_at_once()

    def conclude_at_once(self, *notes: str) -> Solution:
        (best, solved), request = self.incumbent.held, self._request
        if solved and not is_as_asked(solved._replace(tolerance=FULL_TOLERANCE), request):
            notes += (by_newton_note("the search was stopped before the chosen ones could run"),)
        allocation = solved.allocation(self._problem, request.history) if solved else None
        solution = conclude(self._evaluator, best, self._search.bound, request, allocation)
        return dataclasses.replace(solution, note=" ".join(filter(None, (*notes, solution.note))))

    def _must_stop(self) -> bool:
        if self._next_report.left_s <= 0:
            self._next_report = clock.Deadline(_PROGRESS_EVERY_S)
            self._request.progress(self._standing())
        return self._memory.is_full()

    def _run_shortlist(self) -> None:
        evaluator, search, watch = self._evaluator, self._search, clock.Deadline(spares_compilation=True)

        def allocate(y: np.ndarray, cutoff_j: float) -> tuple[float, None]:
            uses, tolerance = uses_of(y), evaluator.cache.ranking_tolerance
            known = evaluator.cache.bounds(uses, cutoff_j, tolerance, float(self._problem.spare_j(y)))
            transmit_j = float(shown_j(known.upper_j, known.lower_j, cutoff_j))
            if transmit_j < cutoff_j:
                search.offer(evaluator.best_of(uses, search.best))
            return transmit_j, None

        self._request.progress("Trying the most promising selections")
        deadline = self._request.deadline
        own_deadline = clock.Deadline(_SHORTLIST_SHARE * deadline.left_s, deadline.spares_compilation)
        with suppress(clock.TimeUp), clock.until(own_deadline):
            rounds_on_host(self._problem, self._request.solver.replace(precision="float64"), allocate)
        self._shortlist_s = watch.elapsed_s
        search.prepare_for_proof()

    def _run_dc(self) -> None:
        if self._request.deadline.left_s < _DC_PER_SHORTLIST * self._shortlist_s:
            return
        self._request.progress("No proof yet: running the DC loop and local search")
        # With a cache of its own, this is the very answer that `dc` gives.
        other = Evaluator(self._problem, self._request.meter, self.incumbent)
        self._search.offer(search_near(other, run_dc(self._problem, self._request, other.cache)[0]).best)

    def _tighten_bound(self) -> None:
        best, link = self._search.best, self._problem.link
        if self._problem.is_for_utility or best.uses is None:
            return
        if self._search.bound[1] >= best.energy_j * (1 - _LEAST_PRICED_GAP):
            return
        self._request.progress("Tightening the bound")
        _, server_j, handsets_j, views = self._evaluator.costs(best.uses)
        # A view that is sent at x nats has the level E / (1 - e^-x).
        level_j = (best.energy_j - server_j - handsets_j) / -np.expm1(-views * link.rate_bps * nats_per_bps(link))
        self._search.raise_bound(float(run_in("float64", ascended_bound_j, self._problem, level_j)))

    def _standing(self) -> str:
        best, (loss, bound_j) = self._search.best, self._search.bound
        if best is NOTHING:
            return "Searching: no answer yet"
        if not self._problem.is_for_utility:
            return f"Searching: best {best.energy_j:.4g} J, gap {1 - bound_j / best.energy_j:.2%}; Ctrl-C keeps it"
        utility, most = map(self._evaluator.losses.utility_at, (best.loss, loss))
        return f"Searching: best utility {utility:.4g}, at most {most:.4g}; Ctrl-C keeps it"
