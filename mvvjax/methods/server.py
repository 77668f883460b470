"""`server`: the paper's baseline in which no user synthesises, so that every requested view is sent.

Where users may be left out it still has a choice of whom to serve, which `shortlist` makes.
"""

import numpy as np

from mvvjax.allocation import Padding
from mvvjax.jaxtools.arrays import is_traced
from mvvjax.methods.shortlist import shortlist
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution
from mvvjax.selection.conclusion import solution_for
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest


def as_requested(problem: SelectionProblem, _: Scenario) -> SelectionProblem:
    menus = problem.menus
    has_choice = menus.is_present & ~menus.must_serve
    if is_traced(has_choice) or has_choice.any():
        return problem.with_menus(reach=0 * menus.reach, user_synthesis_j=np.zeros(len(menus.wanted)))
    return problem.replace(given=(menus.own & menus.must_serve[:, None]) * 1.0)


def server(problem: SelectionProblem, request: SolveRequest) -> Solution:
    if problem.given is None:
        return shortlist(problem, request)
    return solution_for(problem, problem.given, request, padding=Padding.TIGHT | Padding.SHARED)
