"""The best utility at every server budget."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mvvjax.jaxtools import clock
from mvvjax.model.solution import Frontier
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.menus import matrix_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.result import IMPROVEMENT
from mvvjax.selection.search.branch_and_bound import Search
from mvvjax.selection.search.limits import MemoryWatch
from mvvjax.selection.work import WorkMeter


def trace_frontier(
    problem: SelectionProblem, new_deadline: Callable[[], clock.Deadline], progress: Callable[[str], None]
) -> Frontier:
    """From no budget downwards: the best utility, the least that the server can spend on it, then a little less."""
    # With handsets free, "spends less" is about the server alone.
    problem = dataclasses.replace(problem, user_weight=np.array(0.0))
    first, proven, budget_j = Evaluator(problem, WorkMeter()), True, np.inf
    corners: list[tuple[float, float, float, np.ndarray]] = []
    while True:
        progress(f"Tracing the frontier: {len(corners)} corners so far")
        deadline = new_deadline()
        search = Search(first.for_problem(dataclasses.replace(problem, budget_j=np.array(budget_j))))
        search.find_first_answer()
        with suppress(clock.TimeUp), clock.until(deadline):
            search.run(MemoryWatch().is_full)
        best = search.best
        proven &= not best.is_beaten_by(*search.bound)
        if best.uses is None:
            break
        y = matrix_of(best.uses, problem.grid.size)
        utility = problem.total_utility(y)
        proven &= first.losses.proves(y, best.loss)
        # After a search that was cut short, a later one can find as much for less.
        corners = [corner for corner in corners if corner[0] < best.loss] + [(best.loss, best.energy_j, utility, y)]
        budget_j = best.energy_j * (1 - 2 * IMPROVEMENT)
    server_j, utilities, ys = ([corner[part] for corner in reversed(corners)] for part in (1, 2, 3))
    return Frontier(np.array(server_j), np.array(utilities), np.reshape(ys, (-1, *problem.own.shape)), bool(proven))
