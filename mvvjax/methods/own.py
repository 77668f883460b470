"""The user's own method: their selection, with their plan or our allocation, and a bound on every selection."""

import dataclasses
from typing import Any

import numpy as np
from jax import lax

from mvvjax.jaxtools.arrays import is_traced, namespace
from mvvjax.methods.own_plan import OwnPlan, costed, parts_of
from mvvjax.model import checks
from mvvjax.model.choices import require_serving
from mvvjax.model.errors import InputError
from mvvjax.model.rules import flagging, require
from mvvjax.model.solution import Solution
from mvvjax.model.status import Status
from mvvjax.selection.bounds.by_count import compiled_bound
from mvvjax.selection.conclusion import Bound, concluded, solution_for
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.evaluate.tolerances import FULL_TOLERANCE
from mvvjax.selection.menus.ways import uses_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.search.branch_and_bound import BranchAndBound
from mvvjax.shapes import UserByView

# A network's float32 output may lie this far from 0 or 1.
_ROUNDING = 1e-5


def own(problem: SelectionProblem, request: SolveRequest) -> Solution:
    with flagging() as all_held:
        shape = len(problem.link.probabilities), problem.menus.grid.size
        proposed, plan = parts_of(request.proposed, request.method, shape)
        y = _checked(problem, proposed, request.method)
    request = dataclasses.replace(request, valid=request.valid & all_held())
    if is_traced(problem, y, request.valid):
        y = lax.stop_gradient(namespace(y, request.valid).where(request.valid, y, 0))
        return _solution(problem, y, plan, request, compiled_bound(problem, request.solver.precision))
    tree = BranchAndBound(Evaluator(problem, request.meter))
    tree.sets_first.bound_without_allocating()
    bound = tree.evaluator.bound_at(tree.bound, y)
    # Under a budget, the note on what this selection breaks says more than a proof that all would.
    solution = _solution(problem, y, plan, request, bound._replace(is_refutation=bound.energy_j == np.inf))
    if is_traced(solution) or solution.status != Status.NOT_FOUND or plan and solution.note:
        return solution
    if not plan and not tree.evaluator.cache.bounds(uses_of(y), np.inf, FULL_TOLERANCE).upper_j < np.inf:
        note = f"The method's selection cannot be sent under {problem.link.limit_keys or 'link.group_rate'}."
        return dataclasses.replace(solution, note=note)
    budget = "server_j" if problem.menus.users_afford(y) else "user_j"
    return dataclasses.replace(solution, note=f"The method's {'plan' if plan else 'selection'} breaks budget.{budget}.")


def _solution(
    problem: SelectionProblem, y: UserByView, plan: OwnPlan | None, request: SolveRequest, bound: Bound
) -> Solution:
    if plan is None:
        return solution_for(problem, y, request, bound)
    return concluded(problem, y, request, bound, *costed(problem, y, plan, request.valid))


def _checked(problem: SelectionProblem, proposed: Any, method: str) -> UserByView:
    key, shape = f"method: the y of {method}", problem.menus.shape
    given = checks.numbers(key, proposed)
    if given.shape != shape:
        raise InputError(f"{key}: must have the shape {shape}, users by views, not {given.shape}")
    y = namespace(given).clip(namespace(given).rint(given), 0, 1)
    require(
        given, lambda given: abs(given - y) <= _ROUNDING, lambda bad: f"{key}: must be 0 or 1, not {given[bad][0]:g}"
    )
    # For utility any distance is allowed, and a budget that is broken makes the answer fail, not the input.
    reach = np.full(len(y), problem.menus.grid.size - 1) if problem.is_for_utility else problem.menus.reach
    require_serving(key, y, problem.menus.grid, problem.menus.wanted, reach, ~problem.menus.must_serve)
    return y
