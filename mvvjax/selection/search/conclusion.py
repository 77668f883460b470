"""From a search's best candidate and bound to a `Solution`."""

import math

import jax

from mvvjax.allocation.config import AllocatorConfig, config_of
from mvvjax.model.shapes import UserByView
from mvvjax.model.solution import Allocation, Solution
from mvvjax.model.status import Status
from mvvjax.selection.bounds.reach import out_of_reach
from mvvjax.selection.evaluate.cache import Solved
from mvvjax.selection.evaluate.candidate import Candidate, Rank
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.menus import matrix_of
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.result import Bound, no_solution, solution_for


def bound_of(evaluator: Evaluator, rank: Rank, y: UserByView | None = None) -> Bound:
    """If the rank proves the utility of y, the bound is that very number."""
    problem, losses = evaluator.problem, evaluator.losses
    if not problem.is_for_utility:
        return Bound(rank[1])
    is_met = y is not None and losses.proves(y, rank[0])
    return Bound(0.0, problem.total_utility(y) if is_met else losses.utility_at(rank[0]))


def conclude(
    evaluator: Evaluator, best: Candidate, bound: Rank, request: SolveRequest, allocation: Allocation | None = None
) -> Solution:
    problem = evaluator.problem
    if best.uses is None:
        failure = _failure(evaluator, is_refuted=bound[1] == math.inf)
        return no_solution(problem, request.method, failure, bound_of(evaluator, bound))
    y = matrix_of(best.uses, problem.grid.size)
    if allocation is None and (solved := evaluator.cache.recent(best.uses)) and is_as_asked(solved, request):
        allocation = solved.allocation(problem, request.history)
    return solution_for(problem, y, request, bound_of(evaluator, bound, y), allocation)


def is_as_asked(solved: Solved, request: SolveRequest) -> bool:
    """Whether the search solved this allocation just as the caller would have it solved."""
    asked, used = map(jax.tree.flatten, (config_of(request.solver), AllocatorConfig(tolerance=solved.tolerance)))
    # The structures first, which tell an array of step sizes from none.
    return request.warm_start is None and asked[::-1] == used[::-1]


def _failure(evaluator: Evaluator, is_refuted: bool) -> Status:
    problem = evaluator.problem
    if evaluator.budget_j < math.inf or problem.link.peak_power_w is not None:
        return Status.INFEASIBLE if is_refuted else Status.NOT_FOUND
    # With no budget or peak to break, only an allocation or the range of a float can have failed every selection.
    if not is_refuted:
        return Status.NOT_CONVERGED
    is_servable = problem.windows().any.any(axis=1).all() and not out_of_reach(problem.link).any()
    return Status.OVERFLOW if is_servable else Status.INFEASIBLE
