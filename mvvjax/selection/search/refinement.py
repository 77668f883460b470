"""`dc`: the DC loop, and then a local search from its best restarts."""

import dataclasses
from contextlib import suppress

from mvvjax.model.memory import TooLarge
from mvvjax.model.solution import Restarts, Solution
from mvvjax.selection.dc.plain import run_dc
from mvvjax.selection.evaluate.candidate import NOTHING, Candidate
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.menus import uses_of
from mvvjax.selection.problem import SelectionProblem, cameras_only
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.search.branch_and_bound import Search
from mvvjax.selection.search.conclusion import conclude, is_as_asked
from mvvjax.selection.search.limited import WORK_LIMIT, limited_search
from mvvjax.selection.search.local_search import improve

# More starts than this rarely lead anywhere new before the work runs out.
_LOCAL_STARTS = 3
# The counted work, a fraction of the rest, that goes into the bound.
_BOUND_WORK = 200


def dc(problem: SelectionProblem, request: SolveRequest) -> Solution:
    evaluator = Evaluator(problem, request.meter)
    request.progress("Running the DC loop")
    restarts, history = run_dc(problem, request, evaluator.cache)
    solution = _refined(evaluator, restarts, request)
    return dataclasses.replace(solution, history=history if request.history else None)


def refine(problem: SelectionProblem, request: SolveRequest, plain: Solution) -> Solution:
    """The second half of `dc`, after `dc-plain`."""
    assert plain.restarts is not None
    return _refined(Evaluator(problem, request.meter), plain.restarts, request)


def _refined(evaluator: Evaluator, restarts: Restarts, request: SolveRequest) -> Solution:
    request.progress("Searching near the best restarts")
    search = search_near(evaluator, restarts)
    best, solved = search.best, search.best.uses and evaluator.cache.recent(search.best.uses)
    # Only the bound is taken from here on. The answer stays the one that the loop and the local search found.
    search.prepare_for_proof()
    with suppress(TooLarge):
        search.run(evaluator.meter.after(_BOUND_WORK))
    allocation = (
        solved.allocation(evaluator.problem, request.history) if solved and is_as_asked(solved, request) else None
    )
    return dataclasses.replace(conclude(evaluator, best, search.bound, request, allocation), restarts=restarts)


def search_near(evaluator: Evaluator, restarts: Restarts) -> Search:
    """Local search from the best restarts, the baselines and each number of views' cheapest set."""
    problem, search = evaluator.problem, Search(evaluator)
    distinct: dict[bytes, Candidate] = {}
    for y, energy_j in zip(restarts.y[restarts.ok], restarts.energy_j[restarts.ok], strict=True):
        uses = uses_of(y)
        distinct[y.tobytes()] = Candidate(evaluator.costs(uses).loss, float(energy_j), uses)
    starts = sorted(distinct.values())[:_LOCAL_STARTS]
    search.offer(min(starts, default=NOTHING))
    search.offer(evaluator.best_of(uses_of(problem.own * 1.0), search.best))
    search.seed()
    if not search.is_finished:
        search.offer(limited_search(cameras_only(problem), evaluator.meter).best)
        should_stop = evaluator.meter.after(WORK_LIMIT)
        for start in [search.best, *(start for start in starts if start != search.best)]:
            search.offer(improve(evaluator, search.paths, start, should_stop))
        search.offer(_recombined(evaluator, restarts, search.best))
    return search


def _recombined(evaluator: Evaluator, restarts: Restarts, best: Candidate) -> Candidate:
    """Moves many views at once: the best mix of those requested, those of any restart, and those beside the best's."""
    problem = evaluator.problem
    seen = restarts.y.any(axis=(0, 1)) | problem.own.any(axis=0)
    for view in {view for views in best.uses or [] for view in views}:
        seen[max(view - 1, 0) : view + 2] = True
    search = Search(evaluator.for_problem(dataclasses.replace(problem, sendable=seen)))
    search.offer(best)
    search.run(evaluator.meter.after(WORK_LIMIT))
    return search.best
