"""`dc`: the DC loop's restarts, and then the search under a limit on counted work."""

import dataclasses
from functools import partial

from mvvjax.model.solution import Solution
from mvvjax.selection.dc.restarts import run_dc
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.search import phases
from mvvjax.selection.search.run import Phase, Search


def dc(problem: SelectionProblem, request: SolveRequest) -> Solution:
    search = Search(problem, request)
    request.progress("Running the DC loop")
    outcome = run_dc(problem, request, search.evaluator.cache)
    at_first: list[Phase] = [partial(phases.propose_restarts, outcome=outcome), phases.prove_if_small]
    later: list[Phase] = [phases.propose_cameras_only, phases.propose_shortlist, phases.search_for_a_while]
    solution = search.run(at_first + later)
    return dataclasses.replace(solution, restarts=outcome.restarts, history=outcome.history)
