"""One entry point: from a method's name to its solver."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from mvvjax.allocation.allocate import checked_table
from mvvjax.allocation.compact import settings_of
from mvvjax.allocation.pairs import Size, check_room
from mvvjax.jaxtools.clock import Deadline
from mvvjax.jaxtools.modes import own_modes
from mvvjax.jaxtools.programs import run_in
from mvvjax.model import checks
from mvvjax.model.arrays import is_traced
from mvvjax.model.errors import InputError, check_choice
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Frontier, SoftSelection, Solution
from mvvjax.model.solver import METHODS, OBJECTIVES, TRACEABLE_METHODS, Solver, checked_solver
from mvvjax.model.status import Status
from mvvjax.selection import methods
from mvvjax.selection.answer import Options, solution_for
from mvvjax.selection.blockers import explain_infeasible
from mvvjax.selection.cell import Cell, cell_of
from mvvjax.selection.dc_loop import check_restarts_fit
from mvvjax.selection.dc_plain import dc_plain, plan_of
from mvvjax.selection.exact import exact
from mvvjax.selection.frontier import trace_frontier
from mvvjax.selection.judge import Judge
from mvvjax.selection.limits import deadline_of
from mvvjax.selection.screening import screened
from mvvjax.selection.soft import MOST_PAIRS, soft_selection

_CHOOSERS: dict[str, Callable[[Cell, Options], Solution]] = {
    "auto": exact,
    "exact": exact,
    "enumerate": methods.enumerated,
    "dc-plain": dc_plain,
    "dc": methods.dc,
    "user": methods.user_baseline,
}


@own_modes()
def solve(
    scenario: Scenario,
    objective: str = "energy",
    method: str = "auto",
    *,
    solver: Solver | None = None,
    start: Any = None,
    warm_start: Any = None,
    history: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Problem 1 (`objective="energy"`) or Problem 8 (`"utility"`): which views to send, with what time and power.

    `fixed`, `server` and `dc-plain` work under jit, vmap, scan and differentiation, which holds the selection fixed.

    Args:
        method: `auto`, `fixed`, `enumerate`, `dc-plain`, `dc`, `exact`, `server` or `user`.
        solver: Settings to use in place of the scenario's.
        start: [K, N], a binary or fractional y from which the DC loop's first restart begins.
        warm_start: [K, N] multipliers from which the returned allocation begins.
        history: Whether to return the DC loop's progress, or for other methods the allocation's.
        progress: Called now and then with a line of text during a long search.
    """
    check_request(scenario, objective, method, solver)
    solver = checked_solver(solver, scenario.solver)
    if method == "auto" and scenario.selection is not None:
        method = "fixed"
    shape = scenario.users, scenario.grid.size
    start, warm_start = checked_table("start", start, shape), checked_table("warm_start", warm_start, shape)
    if method not in TRACEABLE_METHODS:
        _refuse_traced(f"method: {method!r}", scenario, solver, start, warm_start, plan_of(solver, None))
    deadline = {"auto": deadline_of, "exact": lambda solver: deadline_of(solver, np.inf)}.get(method, _unlimited)(
        solver
    )
    scenario, valid = screened(scenario, method)
    cell = cell_of(scenario, objective)
    options = Options(method, solver, progress or _silent, start, warm_start, history, valid, deadline)
    if method in _CHOOSERS:
        solution = _CHOOSERS[method](cell, options)
    else:
        solution = solution_for(cell, scenario.selection if method == "fixed" else cell.own * 1.0, options)
    return _explained(solution, scenario, cell, options)


def frontier(
    scenario: Scenario, *, solver: Solver | None = None, progress: Callable[[str], None] | None = None
) -> Frontier:
    """The best utility at every server budget. The users' budgets apply, and the time limit is for each corner."""
    _check_scenario(scenario)
    solver = checked_solver(solver, scenario.solver)
    _refuse_traced("frontier", scenario, solver)
    cell = cell_of(screened(scenario, "frontier")[0].replace(server_budget_j=np.inf), "utility")
    return trace_frontier(cell, solver, progress or _silent)


@own_modes()
def soft_select(scenario: Scenario, temperature: Any = 0.03) -> SoftSelection:
    """A fractional selection for the least energy, with derivatives: Problem 7 with no penalty, smoothed.

    `temperature` is the width of the smoothing, as a share of a typical view's cost. Give the result's y to
    `allocate` for its transmit energy.
    """
    _check_scenario(scenario)
    temperature = checks.amount("temperature", temperature, positive=True)
    if scenario.users * scenario.grid.size > MOST_PAIRS:
        raise InputError(
            f"soft_select: users times views is {scenario.users * scenario.grid.size:,}, over {MOST_PAIRS:,}"
        )
    size, states = Size(2 * scenario.users * scenario.grid.size, scenario.grid.size), len(scenario.channel.gains)
    check_room(size, states, "channel.samples", "use fewer channel states")
    scenario, valid = screened(scenario, "soft")
    arguments = cell_of(scenario, "energy"), temperature, valid
    return soft_selection(*arguments) if is_traced(arguments) else run_in("float64", soft_selection, *arguments)


def refine(scenario: Scenario, plain: Solution) -> Solution:
    """The second half of `dc`, for a sweep that ran `dc-plain` in batches."""
    assert plain.restarts is not None
    cell, options = cell_of(scenario, plain.objective), Options("dc", scenario.solver, _silent)
    bound_j = plain.lower_bound_j if plain.objective == "energy" else 0.0
    return _explained(methods.refined(Judge(cell), plain.restarts, bound_j, options), scenario, cell, options)


def check_request(scenario: Scenario, objective: str, method: str, solver: Solver | None = None) -> None:
    """Raises what can be known without solving."""
    _check_scenario(scenario)
    check_choice("objective", objective, OBJECTIVES)
    check_choice("method", method, METHODS)
    if method == "fixed" and scenario.selection is None:
        raise InputError("users.selection: is missing, and the fixed method needs it")
    if objective == "utility" and scenario.server_budget_j is None:
        raise InputError("budget.server_j: is missing, and the utility objective needs it")
    solver = checked_solver(solver, scenario.solver)
    settings_of(solver)
    plan_of(solver, None)
    if method in ("dc", "dc-plain"):
        check_restarts_fit(solver, scenario.users, scenario.grid.size)


def _unlimited(_: Solver) -> Deadline:
    return Deadline()


def _check_scenario(scenario: Any) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"scenario: must be a mvvjax.Scenario, not {type(scenario).__name__}; mvvjax.load reads a file"
        )


def _refuse_traced(what: str, *inputs: Any) -> None:
    if is_traced(inputs):
        raise InputError(
            f"{what} searches on the host, so it cannot run under jit, vmap, scan or grad; "
            f"the methods that can are {', '.join(TRACEABLE_METHODS)}"
        )


def _explained(solution: Solution, scenario: Scenario, cell: Cell, options: Options) -> Solution:
    if is_traced(solution) or solution.status != Status.INFEASIBLE:
        return solution
    return dataclasses.replace(solution, note=explain_infeasible(scenario, cell, options))


def _silent(_: str) -> None:
    pass
