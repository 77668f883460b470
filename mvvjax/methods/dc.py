"""`dc`: the DC loop's restarts, and then the search under a limit on counted work."""

import dataclasses
from functools import partial

from mvvjax.model.solution import Solution
from mvvjax.selection.dc.restarts import run_dc
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.search.phases import (
    propose_cameras_only,
    propose_restarts,
    propose_shortlist,
    prove_if_small,
    search_for_a_while,
)
from mvvjax.selection.search.run import Phase, Search


def dc(problem: SelectionProblem, request: SolveRequest) -> Solution:
    search = Search(problem, request)
    request.progress("Running the DC loop")
    restarts, history = run_dc(problem, request, search.evaluator.cache)
    at_first: list[Phase] = [partial(propose_restarts, restarts=restarts), prove_if_small]
    solution = search.run([*at_first, propose_cameras_only, propose_shortlist, search_for_a_while])
    return dataclasses.replace(solution, restarts=restarts, history=history if request.history else None)
