"""`dc`: the DC loop's restarts, and then the search under a limit on counted work."""

import dataclasses
from functools import partial

from mvvjax.model.solution import Solution
from mvvjax.selection.dc.restarts import run_dc
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.search.phases import propose_cameras_only, propose_restarts, propose_shortlist, prove_if_small
from mvvjax.selection.search.run import Phase, Search

# The counted work, a second or two, that the branch and bound gets after the proposals.
_WORK = 1500


def dc(problem: SelectionProblem, request: SolveRequest) -> Solution:
    search = Search(problem, request)
    request.progress("Running the DC loop")
    restarts, history = run_dc(problem, request, search.evaluator.cache)
    at_first: list[Phase] = [partial(propose_restarts, restarts=restarts), prove_if_small]
    solution = search.run([*at_first, propose_cameras_only, propose_shortlist, partial(Search.branch, work=_WORK)])
    return dataclasses.replace(solution, restarts=restarts, history=history if request.history else None)
