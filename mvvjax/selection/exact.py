"""`exact` and `auto`: the branch and bound, helped by `dc` and the priced bound when no proof comes soon."""

import dataclasses
from contextlib import suppress

import numpy as np

from mvvjax.allocation.pairs import nats_per_bps
from mvvjax.jaxtools import clock
from mvvjax.jaxtools.interrupts import reliable_ctrl_c
from mvvjax.jaxtools.programs import run_in
from mvvjax.model.memory import TooLarge
from mvvjax.model.solution import Solution
from mvvjax.selection.answer import Options, by_newton_note
from mvvjax.selection.cell import Cell
from mvvjax.selection.dc_plain import run_dc
from mvvjax.selection.judge import FULL_TOLERANCE, NOTHING, Incumbent, Judge
from mvvjax.selection.limits import MemoryWatch, is_second_ctrl_c
from mvvjax.selection.methods import conclude, is_as_asked, search_near
from mvvjax.selection.price_bound import ascended_bound_j
from mvvjax.selection.search import Search

_INTERRUPTED_NOTE = "Interrupted by Ctrl-C: this is the best answer so far. Press it twice to stop a loop of solves."
# Most proofs come long before this, and the DC loop would only delay them.
_SECONDS_BEFORE_DC = 15.0
_PROGRESS_EVERY_S = 0.2
# Where the answer must be allocated again, as the caller asked, that gets this share of the limit and this much more.
_LAST_SHARE, _LAST_GRACE_S = 0.1, 0.25


def exact(cell: Cell, options: Options) -> Solution:
    run = _Run(cell, options)
    try:
        with reliable_ctrl_c():
            run.search_in_time()
            return run.conclude_in_time()
    except KeyboardInterrupt:
        if run.incumbent.held[0] is NOTHING or is_second_ctrl_c():
            raise
        return run.conclude_at_once(_INTERRUPTED_NOTE)


def was_interrupted(solution: Solution) -> bool:
    return solution.note.startswith(_INTERRUPTED_NOTE)


class _Run:
    def __init__(self, cell: Cell, options: Options) -> None:
        self._cell, self._options, self.incumbent = cell, options, Incumbent()
        self._judge = Judge(cell, incumbent=self.incumbent)
        self._search, self._priced_j = Search(self._judge), 0.0
        self._memory, self._next_report = MemoryWatch(), clock.Deadline(_PROGRESS_EVERY_S)

    def search_in_time(self) -> None:
        self._search.seed(until_answer=True)
        deadline, solved = self._options.deadline, self.incumbent.held[1]
        if solved and not is_as_asked(solved, self._options):
            deadline = dataclasses.replace(deadline, seconds=deadline.seconds * (1 - _LAST_SHARE))
        before_dc_s = min(_SECONDS_BEFORE_DC, deadline.seconds / 2 if self._options.method == "auto" else np.inf)
        with suppress(clock.TimeUp, TooLarge), clock.until(deadline):
            self._search.run(lambda: self._must_stop() or deadline.elapsed_s > before_dc_s)
            for phase in (self._run_dc, self._tighten_bound, lambda: self._search.run(self._must_stop)):
                if not self._search.is_finished:
                    with suppress(TooLarge):
                        phase()

    def conclude_in_time(self) -> Solution:
        best, solved = self.incumbent.held
        if solved is None or is_as_asked(solved, self._options):
            return self.conclude_at_once()
        seconds = max(self._options.deadline.left_s, 0) + _LAST_GRACE_S
        with suppress(clock.TimeUp, TooLarge), clock.until(clock.Deadline(seconds, spares_compilation=True)):
            return conclude(self._judge, best, self._bound(), self._options)
        return self.conclude_at_once()

    def conclude_at_once(self, *notes: str) -> Solution:
        (best, solved), options = self.incumbent.held, self._options
        if solved and not is_as_asked(solved._replace(tolerance=FULL_TOLERANCE), options):
            notes += (by_newton_note("the search was stopped before the chosen ones could run"),)
        allocation = solved.allocation(self._cell, options.history) if solved else None
        solution = conclude(self._judge, best, self._bound(), options, allocation)
        return dataclasses.replace(solution, note=" ".join(filter(None, (*notes, solution.note))))

    def _bound(self) -> tuple[float, float]:
        return max(self._search.bound, (0, self._priced_j))

    def _must_stop(self) -> bool:
        if self._next_report.left_s <= 0:
            self._next_report = clock.Deadline(_PROGRESS_EVERY_S)
            self._options.progress(self._standing())
        return self._memory.is_full()

    def _run_dc(self) -> None:
        self._options.progress("No proof yet: running the DC loop and local search")
        # With a judge of its own, this is the very answer that `dc` gives.
        other = Judge(self._cell, incumbent=self.incumbent)
        self._search.offer(search_near(other, run_dc(self._cell, self._options, other.transmissions)[0]).best)

    def _tighten_bound(self) -> None:
        best, link = self._search.best, self._cell.link
        if self._cell.utility is not None or best.uses is None:
            return
        self._options.progress("Tightening the bound")
        _, server_j, handsets_j, views = self._judge.costs(best.uses)
        # A view that is sent at x nats has the level E / (1 - e^-x).
        level_j = (best.energy_j - server_j - handsets_j) / -np.expm1(-views * link.rate_bps * nats_per_bps(link))
        self._priced_j = float(run_in("float64", ascended_bound_j, self._cell, level_j))

    def _standing(self) -> str:
        best, (loss, bound_j) = self._search.best, self._bound()
        if best is NOTHING:
            return "Searching: no answer yet"
        if self._cell.utility is None:
            return f"Searching: best {best.energy_j:.4g} J, gap {1 - bound_j / best.energy_j:.2%}; Ctrl-C keeps it"
        utility, most = self._judge.utility_at(best.loss), self._judge.utility_at(loss)
        return f"Searching: best utility {utility:.4g}, at most {most:.4g}; Ctrl-C keeps it"
