"""`user`: the paper's baseline in which only camera views are sent. It is the search, under a limit on counted work."""

from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.search.phases import search_for_a_while
from mvvjax.selection.search.run import Search


def cameras_only(problem: SelectionProblem, _: Scenario) -> SelectionProblem:
    return problem.cameras_only()


def user(problem: SelectionProblem, request: SolveRequest) -> Solution:
    return Search(problem, request).run([search_for_a_while])
