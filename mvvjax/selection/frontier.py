"""The best utility at every server budget."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mvvjax.jaxtools import clock
from mvvjax.model.solution import Frontier
from mvvjax.model.solver import Solver
from mvvjax.selection.cell import Cell
from mvvjax.selection.judge import IMPROVEMENT, Judge, Transmissions, matrix_of
from mvvjax.selection.limits import MemoryWatch, deadline_of
from mvvjax.selection.search import Search


def trace_frontier(cell: Cell, solver: Solver, progress: Callable[[str], None]) -> Frontier:
    """From no budget downwards: the best utility, the least that the server can spend on it, then a little less."""
    # With handsets free, "spends less" is about the server alone.
    cell = dataclasses.replace(cell, user_cost_j=0 * cell.user_cost_j)
    transmissions, proven, budget_j = Transmissions(cell), True, np.inf
    corners: list[tuple[float, float, float, np.ndarray]] = []
    while True:
        progress(f"Tracing the frontier: {len(corners)} corners so far")
        deadline = deadline_of(solver)
        search = Search(Judge(dataclasses.replace(cell, budget_j=np.array(budget_j)), transmissions))
        search.seed(until_answer=True)
        with suppress(clock.TimeUp), clock.until(deadline):
            search.run(MemoryWatch().is_full)
        best = search.best
        proven &= not best.is_beaten_by(*search.bound)
        if best.uses is None:
            break
        y = matrix_of(best.uses, cell.grid.size)
        utility = cell.total_utility(y)
        # After a search that was cut short, a later one can find as much for less.
        corners = [corner for corner in corners if corner[0] < best.loss] + [(best.loss, best.energy_j, utility, y)]
        budget_j = best.energy_j * (1 - 2 * IMPROVEMENT)
    server_j, utilities, ys = ([corner[part] for corner in reversed(corners)] for part in (1, 2, 3))
    return Frontier(np.array(server_j), np.array(utilities), np.reshape(ys, (-1, *cell.own.shape)), bool(proven))
