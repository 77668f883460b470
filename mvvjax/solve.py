"""One entry point: from a method's name to its solver."""

from collections.abc import Callable
from typing import Any

from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution
from mvvjax.model.solver import Solver, checked_solver
from mvvjax.selection.answer import allocate_selection, solution_of
from mvvjax.selection.cell import cell_of


def solve(
    scenario: Scenario,
    objective: str = "energy",
    method: str = "auto",
    *,
    solver: Solver | None = None,
    warm_start: Any = None,
    history: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    solver = checked_solver(solver, scenario.solver)
    cell = cell_of(scenario, objective)
    if method not in ("fixed", "server"):
        raise NotImplementedError(method)
    y = scenario.selection if method == "fixed" else cell.own * 1.0
    return solution_of(cell, method, y, allocate_selection(cell, y, solver, warm_start, history))
