"""`dc-plain`: the paper's Algorithms 2 and 3. The answer is the best of the DC loop's restarts."""

import dataclasses

from mvvjax.jaxtools.arrays import is_traced
from mvvjax.model.solution import Solution
from mvvjax.selection.bounds.by_count import compiled_bound
from mvvjax.selection.conclusion import solution_for
from mvvjax.selection.dc.restarts import run_dc
from mvvjax.selection.evaluate.cache import TransmitEnergyCache
from mvvjax.selection.menus.ways import uses_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.ranking import best_restart
from mvvjax.selection.request import SolveRequest


def dc_plain(problem: SelectionProblem, request: SolveRequest) -> Solution:
    cache = None if is_traced(problem, request.solver, request.config) else TransmitEnergyCache(problem, request.meter)
    restarts, priced, history = run_dc(problem, request, cache)
    bound = compiled_bound(problem, request.solver.precision).with_other(priced)
    y, allocation = restarts.y[best_restart(restarts)], None
    if cache and not is_traced(y) and request.is_served_at(cache.ranking_tolerance):
        plan = cache.solved(uses_of(y), float(problem.spare_j(y))).plan
        allocation = problem.allocation(y, plan, request.config, request.history)
    solution = solution_for(problem, y, request, bound, allocation)
    return dataclasses.replace(solution, restarts=restarts, history=history)
