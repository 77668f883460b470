"""`server`: the paper's baseline in which every requested view is sent."""

from mvvjax.allocation import Padding
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution
from mvvjax.selection.conclusion import solution_for
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest


def as_requested(problem: SelectionProblem, _: Scenario) -> SelectionProblem:
    return problem.replace(given=problem.menus.own * 1.0)


def server(problem: SelectionProblem, request: SolveRequest) -> Solution:
    return solution_for(problem, problem.given, request, padding=Padding.TIGHT | Padding.SHARED)
