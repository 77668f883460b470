"""The methods that search on the host, as recipes over the branch and bound, the DC loop and the local search."""

import dataclasses
import math
from collections.abc import Callable

import jax

from mvvjax.allocation.compact import Settings, settings_of
from mvvjax.model.solution import Allocation, Restarts, Solution
from mvvjax.model.status import Status
from mvvjax.selection.answer import Bound, Options, no_solution, solution_for
from mvvjax.selection.cell import Cell
from mvvjax.selection.dc_plain import run_dc
from mvvjax.selection.enumeration import enumerate_all
from mvvjax.selection.judge import NOTHING, Candidate, Judge, Solved, matrix_of, uses_of
from mvvjax.selection.local_search import improve
from mvvjax.selection.search import Search

# The counted work, a second or two, that a search may take when it does not have to prove anything.
WORK_LIMIT = 1500
_LOCAL_STARTS = 3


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
    return conclude(search.judge, search.best, search.bound, options)


def enumerated(cell: Cell, options: Options) -> Solution:
    judge = Judge(cell)
    return conclude(judge, *enumerate_all(judge, options.progress), options)


def dc(cell: Cell, options: Options) -> Solution:
    judge = Judge(cell)
    options.progress("Running the DC loop")
    restarts, history, bound = run_dc(cell, options, judge.transmissions)
    solution = refined(judge, restarts, bound.energy_j, options)
    return dataclasses.replace(solution, history=history if options.history else None)


def refined(judge: Judge, restarts: Restarts, bound_j: float, options: Options) -> Solution:
    options.progress("Searching near the best restarts")
    search = search_near(judge, restarts)
    solution = conclude(judge, search.best, max(search.bound, (0, float(bound_j))), options)
    return dataclasses.replace(solution, restarts=restarts)


def search_near(judge: Judge, restarts: Restarts) -> Search:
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
    search = Search(Judge(dataclasses.replace(cell, sendable=seen), judge.transmissions, judge.incumbent))
    search.offer(best)
    search.run(after_work(judge, WORK_LIMIT))
    return search.best


def conclude(
    judge: Judge, best: Candidate, bound: tuple[float, float], options: Options, allocation: Allocation | None = None
) -> Solution:
    cell, (loss, energy_j) = judge.cell, bound
    proven = Bound(energy_j) if cell.utility is None else Bound(0.0, judge.utility_at(loss))
    if best.uses is None:
        return no_solution(cell, options.method, _failure(judge, is_refuted=energy_j == math.inf), proven)
    y = matrix_of(best.uses, cell.grid.size)
    if cell.utility is not None and loss == best.loss:
        proven = Bound(0.0, cell.total_utility(y))
    if allocation is None and (solved := judge.transmissions.recent(best.uses)) and is_as_asked(solved, options):
        allocation = solved.allocation(cell, options.history)
    return solution_for(cell, y, options, proven, allocation)


def is_as_asked(solved: Solved, options: Options) -> bool:
    """Whether the search solved this allocation just as the caller would have it solved."""
    asked, used = map(jax.tree.flatten, (settings_of(options.solver), Settings(tolerance=solved.tolerance)))
    return options.warm_start is None and asked[::-1] == used[::-1]


def _failure(judge: Judge, is_refuted: bool) -> Status:
    if not is_refuted:
        return Status.NOT_CONVERGED if judge.cell.utility is None else Status.NOT_FOUND
    own, left, _ = judge.cell.windows()
    is_servable = (own | left).any(axis=1).all() and not judge.transmissions.is_silent
    # With no budget to break, only the range of a float can have ruled every selection out.
    return Status.OVERFLOW if is_servable and judge.budget_j == math.inf else Status.INFEASIBLE
