"""From a search's best candidate and bound to a `Solution`."""

import math

import jax

from mvvjax.allocation.config import AllocatorConfig, config_of
from mvvjax.model.solution import Allocation, Solution
from mvvjax.model.status import Status
from mvvjax.selection.evaluate.cache import Solved
from mvvjax.selection.evaluate.candidate import Candidate, Rank
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.menus import matrix_of
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.result import Bound, no_solution, solution_for


def bound_of(evaluator: Evaluator, rank: Rank) -> Bound:
    return Bound(0.0, evaluator.utility_at(rank[0])) if evaluator.problem.is_for_utility else Bound(rank[1])


def conclude(
    evaluator: Evaluator, best: Candidate, bound: Rank, request: SolveRequest, allocation: Allocation | None = None
) -> Solution:
    problem, proven = evaluator.problem, bound_of(evaluator, bound)
    if best.uses is None:
        return no_solution(problem, request.method, _failure(evaluator, is_refuted=bound[1] == math.inf), proven)
    y = matrix_of(best.uses, problem.grid.size)
    if problem.is_for_utility and bound[0] == best.loss:
        proven = Bound(0.0, problem.total_utility(y))
    if allocation is None and (solved := evaluator.cache.recent(best.uses)) and is_as_asked(solved, request):
        allocation = solved.allocation(problem, request.history)
    return solution_for(problem, y, request, proven, allocation)


def is_as_asked(solved: Solved, request: SolveRequest) -> bool:
    """Whether the search solved this allocation just as the caller would have it solved."""
    asked, used = map(jax.tree.flatten, (config_of(request.solver), AllocatorConfig(tolerance=solved.tolerance)))
    # The structures first, which tell an array of step sizes from none.
    return request.warm_start is None and asked[::-1] == used[::-1]


def _failure(evaluator: Evaluator, is_refuted: bool) -> Status:
    if not is_refuted:
        return Status.NOT_FOUND if evaluator.problem.is_for_utility else Status.NOT_CONVERGED
    is_servable = evaluator.problem.windows().any.any(axis=1).all() and not evaluator.cache.has_zero_gain
    # With no budget or peak to break, only the range of a float can have ruled every selection out.
    is_unlimited = evaluator.budget_j == math.inf and evaluator.problem.link.peak_power_w is None
    return Status.OVERFLOW if is_servable and is_unlimited else Status.INFEASIBLE
