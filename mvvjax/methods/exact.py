"""`exact`: the branch and bound, helped by `shortlist`, the DC loop and the priced bound if no proof comes soon."""

from functools import partial

from mvvjax.model.solution import Solution
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.search.phases import propose_restarts, propose_shortlist, prove_if_small, raise_priced_bound
from mvvjax.selection.search.run import Phase, Search

# Most proofs come long before this, and the DC loop would only delay them.
SECONDS_BEFORE_DC = 15.0


def exact(problem: SelectionProblem, request: SolveRequest, before_dc_s: float = SECONDS_BEFORE_DC) -> Solution:
    at_first: list[Phase] = [prove_if_small, propose_shortlist, partial(Search.branch, until_s=before_dc_s)]
    later: list[Phase] = [propose_restarts, raise_priced_bound, Search.branch]
    return Search(problem, request, survives_ctrl_c=True).run(at_first + later)
