"""`server`: the paper's baseline in which no user synthesises, so that every requested view is sent.

Where users may be left out it still has a choice of whom to serve, which `shortlist` makes.
"""

import numpy as np

from mvvjax.allocation import Padding
from mvvjax.methods.shortlist import shortlist
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution
from mvvjax.selection.conclusion import solution_for
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest


def as_requested(problem: SelectionProblem, _: Scenario) -> SelectionProblem:
    if problem.menus.may_leave_out:
        return problem.with_menus(reach=0 * problem.menus.reach, user_synthesis_j=np.zeros(len(problem.menus.wanted)))
    return problem.replace(given=problem.menus.own * 1.0)


def server(problem: SelectionProblem, request: SolveRequest) -> Solution:
    if problem.given is None:
        return shortlist(problem, request)
    return solution_for(problem, problem.given, request, padding=Padding.TIGHT | Padding.SHARED)
