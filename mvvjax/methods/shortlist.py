"""`shortlist`: ranks selections by an estimate, and allocates the few that could win. All of it can be compiled."""

import dataclasses

from mvvjax.allocation import Padding, config_of
from mvvjax.model.solution import Solution
from mvvjax.model.solver import DEFAULT_SOLVER, NEWTON_STEPS
from mvvjax.selection.conclusion import solution_for
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.shortlist.loop import best_of_rounds


def shortlist(problem: SelectionProblem, request: SolveRequest) -> Solution:
    solver, asked = request.solver, request.config
    # Candidates are ranked by `newton`. If the caller asked for that, the winner's allocation is the answer.
    ranks_as_asked = (asked.allocator, asked.max_steps) == ("newton", NEWTON_STEPS) and asked.smoothing is None
    config = asked if ranks_as_asked else config_of(dataclasses.replace(DEFAULT_SOLVER, precision=solver.precision))
    y, bound, plan = best_of_rounds(problem, request, config)
    is_done = ranks_as_asked and request.warm_start is None
    allocation = problem.allocation(y, plan, config, request.history) if is_done else None
    return solution_for(problem, y, request, bound, allocation, padding=Padding.FEW_SIZES)
