"""The methods that search on the host, as recipes over the branch and bound, the DC loop and the local search."""

import dataclasses
import math
import time
from collections.abc import Callable

import numpy as np

from mvvjax.allocation.pairs import nats_per_bps
from mvvjax.allocation.precision import run_in
from mvvjax.model.solution import Restarts, Solution
from mvvjax.model.status import Status
from mvvjax.selection.answer import Bound, Options, no_solution, solution_for
from mvvjax.selection.cell import Cell
from mvvjax.selection.dc_plain import run_dc
from mvvjax.selection.enumeration import enumerate_all
from mvvjax.selection.judge import NOTHING, Candidate, Judge, matrix_of, uses_of
from mvvjax.selection.local_search import improve
from mvvjax.selection.price_bound import ascended_bound_j
from mvvjax.selection.search import Search

DEFAULT_TIME_LIMIT_S = 30.0
# The counted work, a second or two, that a search may take when it does not have to prove anything.
WORK_LIMIT = 1500
# Most proofs come long before this, and the DC loop would only delay them.
_SECONDS_BEFORE_DC = 15.0
# Without a limit from the caller, compilation or a busy machine must not use up the time that the bound needs.
_LEAST_WORK = 6000
_LOCAL_STARTS = 3
_PROGRESS_EVERY_S = 0.2


def after_work(judge: Judge, amount: float) -> Callable[[], bool]:
    limit = judge.transmissions.work + amount
    return lambda: judge.transmissions.work > limit


def cameras_only(cell: Cell) -> Cell:
    return dataclasses.replace(cell, sendable=~cell.grid.is_virtual)


def limited_search(cell: Cell) -> Search:
    """The optimum of a small cell, or a good answer for a large one. It is the same on any machine."""
    judge = Judge(cell)
    search = Search(judge)
    search.seed()
    search.run(after_work(judge, WORK_LIMIT))
    if not search.is_finished:
        search.offer(improve(judge, search.paths, search.best, after_work(judge, WORK_LIMIT)))
    return search


def user_baseline(cell: Cell, options: Options) -> Solution:
    search = limited_search(cameras_only(cell))
    return _conclude(search.judge, search.best, search.bound, options)


def enumerated(cell: Cell, options: Options) -> Solution:
    judge = Judge(cell)
    return _conclude(judge, *enumerate_all(judge, options.progress), options)


def dc(cell: Cell, options: Options) -> Solution:
    judge = Judge(cell)
    options.progress("Running the DC loop")
    restarts, history, bound = run_dc(cell, options, judge.transmissions)
    solution = refined(judge, restarts, bound.energy_j, options)
    return dataclasses.replace(solution, history=history if options.history else None)


def refined(judge: Judge, restarts: Restarts, bound_j: float, options: Options) -> Solution:
    options.progress("Searching near the best restarts")
    search = _search_near(judge, restarts)
    solution = _conclude(judge, search.best, max(search.bound, (0, float(bound_j))), options)
    return dataclasses.replace(solution, restarts=restarts)


def _search_near(judge: Judge, restarts: Restarts) -> Search:
    """Local search from the best restarts, the baselines and each number of views' cheapest set."""
    cell, search = judge.cell, Search(judge)
    ends: dict[bytes, Candidate] = {}
    for y, energy_j in zip(restarts.y[restarts.ok], restarts.energy_j[restarts.ok], strict=True):
        uses = uses_of(y)
        ends[y.tobytes()] = Candidate(judge.costs(uses)[0], float(energy_j), uses)
    starts = sorted(ends.values())[:_LOCAL_STARTS]
    search.offer(min(starts, default=NOTHING))
    search.offer(judge.better(uses_of(cell.own), search.best))
    search.seed()
    if not search.is_finished:
        search.offer(limited_search(cameras_only(cell)).best)
        should_stop = after_work(judge, WORK_LIMIT)
        for start in [search.best, *(start for start in starts if start != search.best)]:
            search.offer(improve(judge, search.paths, start, should_stop))
        search.offer(_recombined(judge, restarts, search.best))
    return search


def _recombined(judge: Judge, restarts: Restarts, best: Candidate) -> Candidate:
    """Moves many views at once: the best mix of those requested, those of any restart, and those beside the best's."""
    cell = judge.cell
    seen = restarts.y.any(axis=(0, 1)) | cell.own.any(axis=0)
    for view in {view for views in best.uses or [] for view in views}:
        seen[max(view - 1, 0) : view + 2] = True
    search = Search(Judge(dataclasses.replace(cell, sendable=seen), judge.transmissions))
    search.offer(best)
    search.run(after_work(judge, WORK_LIMIT))
    return search.best


def exact(cell: Cell, options: Options) -> Solution:
    """`auto` differs by its default limit, and by running `dc` even past that limit if there is no proof."""
    is_auto, limit_s = options.method == "auto", options.solver.time_limit_s
    least_work = _LEAST_WORK if limit_s is None else 0
    if limit_s is None:
        limit_s = DEFAULT_TIME_LIMIT_S if is_auto else math.inf
    began = time.monotonic()
    deadline = began + float(limit_s)
    judge = Judge(cell)
    search, priced_j, reported = Search(judge), 0.0, began

    def has_worked() -> bool:
        return judge.transmissions.work >= least_work

    def is_late() -> bool:
        nonlocal reported
        now = time.monotonic()
        if now > reported + _PROGRESS_EVERY_S:
            reported = now
            options.progress(_standing(judge, search.best, max(search.bound, (0, priced_j))))
        return now >= deadline and has_worked()

    try:
        search.run(lambda: is_late() or (time.monotonic() > began + _SECONDS_BEFORE_DC and has_worked()))
        if not search.is_finished and (is_auto or not is_late()):
            options.progress("No proof yet: running the DC loop and local search")
            # With a judge of its own, this is the very answer that `dc` gives.
            other = Judge(cell)
            search.offer(_search_near(other, run_dc(cell, options, other.transmissions)[0]).best)
            if cell.utility is None and search.best.uses is not None and not (search.is_finished or is_late()):
                options.progress("Tightening the bound")
                priced_j = _priced_bound_j(judge, search.best)
            search.run(is_late)
    except KeyboardInterrupt:
        if search.best is NOTHING:
            raise
    return _conclude(judge, search.best, max(search.bound, (0, priced_j)), options)


def _priced_bound_j(judge: Judge, best: Candidate) -> float:
    _, server_j, handsets_j, views = judge.costs(best.uses or [])
    link = judge.cell.link
    # A view that is sent at x nats has the level E / (1 - e^-x).
    level_j = (best.energy_j - server_j - handsets_j) / -np.expm1(-views * link.rate_bps * nats_per_bps(link))
    return float(run_in("float64", ascended_bound_j, judge.cell, level_j))


def _standing(judge: Judge, best: Candidate, bound: tuple[float, float]) -> str:
    if best is NOTHING:
        return "Searching: no answer yet"
    if judge.cell.utility is None:
        return f"Searching: best {best.energy_j:.4g} J, gap {1 - bound[1] / best.energy_j:.2%}; Ctrl-C keeps it"
    utility, most = judge.utility_at(best.loss), judge.utility_at(bound[0])
    return f"Searching: best utility {utility:.4g}, at most {most:.4g}; Ctrl-C keeps it"


def _conclude(judge: Judge, best: Candidate, bound: tuple[float, float], options: Options) -> Solution:
    cell, (loss, energy_j) = judge.cell, bound
    proven = Bound(energy_j) if cell.utility is None else Bound(0.0, judge.utility_at(loss))
    if best.uses is None:
        return no_solution(cell, options.method, _failure(judge, is_refuted=energy_j == math.inf), proven)
    y = matrix_of(best.uses, cell.grid.size)
    if cell.utility is not None and loss == best.loss:
        proven = Bound(0.0, cell.total_utility(y))
    return solution_for(cell, y, options, proven, judge.transmissions.finished(best.uses, options))


def _failure(judge: Judge, is_refuted: bool) -> Status:
    if not is_refuted:
        return Status.NOT_CONVERGED if judge.cell.utility is None else Status.NOT_FOUND
    own, left, _ = judge.cell.windows()
    is_servable = (own | left).any(axis=1).all() and not judge.transmissions.is_silent
    # With no budget to break, only the range of a float can have ruled every selection out.
    return Status.OVERFLOW if is_servable and judge.budget_j == math.inf else Status.INFEASIBLE
