"""`auto`: `exact`, under a time limit."""

from mvvjax.methods.exact import SECONDS_BEFORE_DC, exact
from mvvjax.model.solution import Solution
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest

TIME_LIMIT_S = 30.0


def auto(problem: SelectionProblem, request: SolveRequest) -> Solution:
    """It is meant to end at its limit, so it leaves the later phases half of a short one."""
    return exact(problem, request, min(SECONDS_BEFORE_DC, request.deadline.seconds / 2))
