"""`dc-plain`: the paper's Algorithms 2 and 3. The answer is the best of the DC loop's restarts."""

import dataclasses

from mvvjax.model.solution import Solution
from mvvjax.selection.bounds.by_count import compiled_bound
from mvvjax.selection.conclusion import solution_for
from mvvjax.selection.dc.restarts import run_dc
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.ranking import best_restart
from mvvjax.selection.request import SolveRequest


def dc_plain(problem: SelectionProblem, request: SolveRequest) -> Solution:
    restarts, priced, history = run_dc(problem, request)
    bound = compiled_bound(problem, request.solver.precision).with_other(priced)
    solution = solution_for(problem, restarts.y[best_restart(restarts)], request, bound)
    return dataclasses.replace(solution, restarts=restarts, history=history)
