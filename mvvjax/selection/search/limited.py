"""The branch and bound under a limit on counted work."""

from mvvjax.model.solution import Solution
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.search.branch_and_bound import Search
from mvvjax.selection.search.conclusion import conclude
from mvvjax.selection.search.local_search import improve
from mvvjax.selection.work import WorkMeter

# The counted work, a second or two, that a search may take when it does not have to prove anything.
WORK_LIMIT = 1500


def limited_search(problem: SelectionProblem, meter: WorkMeter) -> Search:
    """The optimum of a small cell, or a good answer for a large one. It is the same on any machine."""
    search = Search(Evaluator(problem, meter))
    search.seed()
    search.run(meter.after(WORK_LIMIT))
    if not search.is_finished:
        search.offer(improve(search.evaluator, search.paths, search.best, meter.after(WORK_LIMIT)))
    return search


def solve_limited(problem: SelectionProblem, request: SolveRequest) -> Solution:
    search = limited_search(problem, request.meter)
    return conclude(search.evaluator, search.best, search.bound, request)
