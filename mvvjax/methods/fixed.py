"""`fixed`: time and power for the scenario's own selection."""

from mvvjax.allocation import Padding
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution
from mvvjax.selection.conclusion import solution_for
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest


def as_selected(problem: SelectionProblem, scenario: Scenario) -> SelectionProblem:
    return problem.replace(given=scenario.selection)


def fixed(problem: SelectionProblem, request: SolveRequest) -> Solution:
    return solution_for(problem, problem.given, request, padding=Padding.TIGHT)
