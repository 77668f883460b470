"""The best utility at every server budget."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mvvjax.jaxtools import clock
from mvvjax.model.solution import Frontier
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.menus.ways import matrix_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.ranking import IMPROVEMENT
from mvvjax.selection.search.branch_and_bound import BranchAndBound
from mvvjax.selection.search.limits import MemoryWatch
from mvvjax.selection.search.local_search import descend
from mvvjax.selection.work import WorkMeter

# Most corners of a small cell are proven within this counted work.
_WORK_BEFORE_DESCENT = 300


def trace_frontier(
    problem: SelectionProblem, new_deadline: Callable[[], clock.Deadline], progress: Callable[[str], None]
) -> Frontier:
    """From no budget downwards: the best utility, the least that the server can spend on it, then a little less."""
    problem = problem.replace(menus=problem.menus.with_free_users())
    first, proven, budget_j, last = Evaluator(problem, WorkMeter()), True, np.inf, None
    corners: list[tuple[float, float, float, np.ndarray]] = []
    while True:
        progress(f"Tracing the frontier: {len(corners)} corners so far")
        deadline = new_deadline()
        tree = BranchAndBound(Evaluator(problem.replace(budget_j=np.array(budget_j)), first.meter, cache=first.cache))
        tree.find_first_answer()
        with suppress(clock.TimeUp), clock.until(deadline):
            tree.run(first.meter.after(_WORK_BEFORE_DESCENT))
            if not tree.is_finished:
                # A tree finds its best answer late. Cut short with a poor one, it would skip the corners in between.
                descend(tree, last)
            tree.run(MemoryWatch().is_full)
        best = tree.best
        proven &= not best.is_beaten_by(*tree.bound)
        if best.uses is None:
            break
        y = matrix_of(best.uses, problem.menus.grid.size)
        utility = problem.menus.total_utility(y)
        proven &= first.ways.losses.proves(y, best.loss)
        # After a search that was cut short, a later one can find as much for less.
        corners = [corner for corner in corners if corner[0] < best.loss] + [(best.loss, best.energy_j, utility, y)]
        if not y.any():
            break
        budget_j, last = best.energy_j * (1 - 2 * IMPROVEMENT), best.uses
    server_j, utilities, ys = ([corner[part] for corner in reversed(corners)] for part in (1, 2, 3))
    return Frontier(np.array(server_j), np.array(utilities), np.reshape(ys, (-1, *problem.menus.shape)), bool(proven))
