"""The public solvers. Each checks its input, and then hands over."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from mvvjax import allocation
from mvvjax.jaxtools.arrays import is_traced, own_copy
from mvvjax.jaxtools.clock import Deadline
from mvvjax.jaxtools.modes import current_precision, own_modes
from mvvjax.jaxtools.primitive import call_in
from mvvjax.jaxtools.programs import run_in
from mvvjax.methods.auto import TIME_LIMIT_S
from mvvjax.methods.table import (
    COMPILED_SEARCH,
    DC_LOOP,
    DEFAULT_METHOD,
    METHODS,
    Method,
    OwnMethod,
    method_of,
)
from mvvjax.model import checks
from mvvjax.model.errors import InputError, check_choice
from mvvjax.model.link_parameters import WORST_USER, LinkParameters, checked_values, link_of, with_link_parameters
from mvvjax.model.objective import OBJECTIVES, Objective
from mvvjax.model.pairing import knowing
from mvvjax.model.rules import flagging
from mvvjax.model.scenario import Scenario, check_selection
from mvvjax.model.screening import screened
from mvvjax.model.solution import Allocation, Frontier, SoftSelection, Solution, UnrolledRestarts
from mvvjax.model.solver import Solver, checked_solver, dc_schedules
from mvvjax.model.status import Status
from mvvjax.selection.dc.loop import check_restarts_fit, schedule_of, sizes_of
from mvvjax.selection.dc.unrolled import kept_states, unrolled_restarts
from mvvjax.selection.infeasibility import explain_infeasible
from mvvjax.selection.menus.line import widest_window
from mvvjax.selection.problem import SelectionProblem, problem_of
from mvvjax.selection.request import SolveRequest, no_progress
from mvvjax.selection.search.frontier import trace_frontier
from mvvjax.selection.search.limits import deadline_of
from mvvjax.selection.soft import check_soft_fits, soft_selection


def solve(
    scenario: Scenario,
    objective: str = "energy",
    method: str | OwnMethod = DEFAULT_METHOD,
    *,
    solver: Solver | None = None,
    start: Any = None,
    warm_start: Any = None,
    history: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Chooses which views to send, who uses them, and their time and power in every channel state.

    Each user gets its view, directly or by synthesis from one view on each side, unless it may be left out.
    `shortlist`, `fixed`, `server` and `dc-plain` work under jit, vmap, scan and differentiation, which holds the
    selection fixed. So does your own method, if your function does.

    Args:
        scenario: The cell.
        objective: "energy" for the least weighted energy per slot, with each user's views within its
            `max_distance`. "utility" for the most quality within the server's and the users' budgets.
        method: A method's name, or your own function from the scenario to a binary y [K, N]. It may also
            return `(y, time_s, power_w)`, with [S, N] tables that are checked and costed as they stand.
        solver: Settings to use in place of the scenario's.
        start: [K, N], a binary or fractional y from which the DC loop's first restart begins.
        warm_start: [K, N] multipliers, in joules for each bit/s, from which the returned allocation begins.
        history: Whether to return the DC loop's progress, or for other methods the allocation's.
        progress: Called now and then with a line of text during a long search.

    Returns:
        The answer with its proven bound. Read its `status`: having no answer is not an error.

    Raises:
        InputError: For a bad value, an invalid y from your method, a method that cannot be traced, or work that
            cannot fit in memory. A bad value that is traced gives the status `INVALID_INPUT` instead.
    """
    history, progress = checks.flag("history", history), checks.optional_function("progress", progress)
    return solve_with(
        scenario, objective, method_of(method), solver, start, warm_start, history, progress, seeks_remedy=True
    )


@with_link_parameters
@own_modes()
def allocate(
    y: Any,
    gains: Any,
    probabilities: Any,
    *,
    solver: Solver | None = None,
    warm_start: Any = None,
    history: bool = False,
    max_pairs: int | None = None,
    **link: Any,
) -> Allocation:
    """Finds the time and power of least mean energy with which user k gets `y[k, v]` of view v's rate.

    Views share each slot by time division, and a view's users share its transmission. This is the paper's Problem 3.
    It works under jit, vmap, scan and differentiation.

    Args:
        y: [K, N], 0 or 1 for a selection of views; fractions are allowed.
        gains: [S, K] linear power gains, one row for each joint channel state.
        probabilities: [S], of the states.
        **link: The link's parameters.
        solver: Settings.
        warm_start: [K, N] multipliers of a similar problem, in joules for each bit/s.
        history: Whether to return the energy and the gap at each step.
        max_pairs: For a traced y, the most entries that are positive. It saves memory and time; a y with more gets
            the status `INVALID_INPUT`.

    Returns:
        Time and power that meet every rate, with a lower bound on the energy. Read its `status`.

    Raises:
        InputError: For a bad value or shape, or work that cannot fit in memory. A bad value that is traced gives
            the status `INVALID_INPUT` instead.
    """
    given = LinkParameters(**link)
    with flagging() as all_held:
        y, gains = checks.amounts("y", y), checks.linear_gains("gains", gains)
        if y.ndim != 2 or gains.ndim != 2 or gains.shape[1] != len(y) or not y.size or not gains.size:
            raise InputError(
                f"y and gains: must be [users, views] and [states, users], not {y.shape} and {gains.shape}"
            )
        checks.check_user_count("y", len(y))
        checks.check_state_count("gains", len(gains), max(y.shape), "users or views")
        probabilities = checks.distribution(
            "probabilities", probabilities, len(gains), checks.DIFFERENCED_SUM_TOLERANCE
        )
        given = LinkParameters(**checked_values(given, y.shape[1], by_key=False))
        config = allocation.config_of(checked_solver(solver))
    warm_start = checks.per_entry("warm_start", warm_start, y.shape)
    if max_pairs is not None:
        max_pairs = min(checks.whole_number("max_pairs", max_pairs, 1, 2**31), y.size)
    posed = y, given.rate_bps, link_of(given, gains, probabilities), config
    plan = allocation.allocate(*posed, warm_start=warm_start, valid=all_held(), most_pairs=max_pairs)
    return plan.allocation(*posed, checks.flag("history", history))


def frontier(
    scenario: Scenario, *, solver: Solver | None = None, progress: Callable[[str], None] | None = None
) -> Frontier:
    """Finds the best utility at every server budget. The users' budgets apply, and `server_budget_j` is ignored.

    Args:
        scenario: The cell.
        solver: Settings to use in place of the scenario's. The time limit is for each corner.
        progress: Called with a line of text for each corner.

    Returns:
        The corners of the staircase of utility against budget, in joules per slot.

    Raises:
        InputError: For a bad value, or under a transformation.
    """
    checks.instance("scenario", scenario, Scenario)
    solver = checked_solver(solver, scenario.solver)
    checks.optional_function("progress", progress)
    _refuse_traced("frontier", scenario, solver)
    problem = problem_of(screened(scenario)[0].replace(server_budget_j=np.inf), Objective.UTILITY)
    return trace_frontier(problem, lambda: deadline_of(solver, TIME_LIMIT_S), progress or no_progress)


@own_modes()
def soft_select(scenario: Scenario, temperature: Any = 0.03) -> SoftSelection:
    """Finds a fractional selection of least energy, which moves smoothly with the scenario and has derivatives.

    It relaxes y to lie between 0 and 1 (the paper's Problem 7 with no penalty), and softens every minimum.

    Args:
        scenario: The cell. Its users times its views may be at most 2,000.
        temperature: The width of the softening, as a share of a typical view's cost.

    Returns:
        y [K, N] and a status. Give y to `allocate` for its transmit energy.

    Raises:
        InputError: For a bad value, too large a cell, or a `group_rate` of "worst-user". A bad value that is traced
            gives the status `INVALID_INPUT` instead.
    """
    checks.instance("scenario", scenario, Scenario)
    _refuse_worst_user("soft_select", scenario)
    check_soft_fits(scenario)
    with flagging() as all_held:
        temperature = checks.amount("temperature", temperature, positive=True)
    scenario, valid = screened(scenario.replace(selection=None))
    arguments = problem_of(scenario, Objective.ENERGY), temperature, valid & all_held()
    return soft_selection(*arguments) if is_traced(arguments) else run_in("float64", soft_selection, *arguments)


@own_modes()
def dc_unrolled(
    scenario: Scenario, objective: str = "energy", *, solver: Solver | None = None, start: Any = None
) -> UnrolledRestarts:
    """Runs the paper's difference-of-convex (DC) loop so that it can be differentiated, in both modes.

    It takes the steps of `dc-plain`, in the caller's floats, and neither rounds nor allocates. The derivatives are
    in the penalty and step-size schedules, the start and the scenario.

    Args:
        scenario: The cell.
        objective: "energy" or "utility", as for `solve`.
        solver: Settings to use in place of the scenario's.
        start: [K, N], a binary or fractional y from which the first restart begins.

    Returns:
        Each restart's fractional y, and the loop's estimate of its objective.

    Raises:
        InputError: For a bad value, work that cannot fit in memory, or a `group_rate` of "worst-user". A bad value
            that is traced gives the status `INVALID_INPUT` instead.
    """
    check_request(scenario, objective, METHODS[DC_LOOP], solver)
    _refuse_worst_user("dc_unrolled", scenario)
    problem, request = _posed(scenario, objective, METHODS[DC_LOOP], solver, start)
    solver, precision = request.solver, current_precision()
    arguments = problem, schedule_of(solver, request.start, problem.menus.shape), np.bool_(True) & request.valid
    sizes = {"sizes": sizes_of(problem, request), "stage_steps": solver.stage_steps}
    if not is_traced(arguments):
        return run_in(precision, unrolled_restarts, *arguments, **sizes)
    _check_restarts_fit(scenario, objective, solver, kept_states(solver.stages * solver.stage_steps))
    return call_in(precision, unrolled_restarts, *arguments, **sizes)


def solve_with(
    scenario: Scenario,
    objective: str,
    method: Method,
    solver: Solver | None = None,
    start: Any = None,
    warm_start: Any = None,
    history: bool = False,
    progress: Callable[[str], None] | None = None,
    seeks_remedy: bool = False,
    config: allocation.AllocatorConfig | None = None,
    window: int | None = None,
) -> Solution:
    """With `seeks_remedy`, further searches find the budget or peak power that an infeasible cell would need.

    A caller that traces the scenario can give the `config` and the `widest_window` that a plain call would have.
    """
    chosen = check_request(scenario, objective, method, solver)
    # The caller's own function runs in the caller's own modes.
    given = scenario.replace(solver=solver) if chosen.proposes and solver else scenario
    proposed = chosen.proposes(own_copy(given)) if chosen.proposes else None
    with own_modes():
        problem, request = _posed(scenario, objective, chosen, solver, start, warm_start, config, window)
        request = dataclasses.replace(request, history=history, progress=progress or no_progress, proposed=proposed)
        solution = chosen.solves(problem, request)
        is_infeasible = not is_traced(solution) and solution.status == Status.INFEASIBLE
        may_search = seeks_remedy and chosen.has_best_allocation
        note = explain_infeasible(problem, request, may_search) if is_infeasible else solution.note
        return knowing(scenario, dataclasses.replace(solution, note=note, work=request.meter.counts()))


def check_request(scenario: Scenario, objective: str, method: Method, solver: Solver | None = None) -> Method:
    """Raises what can be known without solving, and gives the method that will run."""
    checks.instance("scenario", scenario, Scenario)
    check_choice("objective", objective, OBJECTIVES)
    chosen, solver = method, checked_solver(solver, scenario.solver)
    if chosen.with_selection and scenario.selection is not None:
        chosen = METHODS[chosen.with_selection]
    if chosen.keeps_selection and scenario.selection is None:
        raise InputError(f"users.selection: is missing, and the {chosen.name} method needs it")
    if objective == Objective.UTILITY and scenario.server_budget_j is None:
        raise InputError("budget.server_j: is missing, and the utility objective needs it")
    if _needs_selection_check(scenario, chosen):
        check_selection(scenario, Objective(objective))
    allocation.config_of(solver), dc_schedules(solver)  # which refuse a schedule of the wrong length
    if chosen.runs_restarts:
        _check_restarts_fit(scenario, objective, solver)
    return chosen


def _check_restarts_fit(scenario: Scenario, objective: str, solver: Solver, copies: int = 1) -> None:
    shape, width = (scenario.users, scenario.grid.size), widest_window(scenario, objective)
    check_restarts_fit(solver, shape, len(scenario.channel.gains), width, copies=copies)


def _needs_selection_check(scenario: Scenario, method: Method) -> bool:
    """A scenario with no budget has made that check of its selection itself."""
    return method.keeps_selection and scenario.server_budget_j is not None


def _posed(
    scenario: Scenario,
    objective: str,
    method: Method,
    solver: Solver | None,
    start: Any,
    warm_start: Any = None,
    config: allocation.AllocatorConfig | None = None,
    window: int | None = None,
) -> tuple[SelectionProblem, SolveRequest]:
    shape = scenario.users, scenario.grid.size
    with flagging() as all_held:
        solver, start = checked_solver(solver, scenario.solver), checks.per_entry("start", start, shape)
        if _needs_selection_check(scenario, method) and is_traced(scenario):
            check_selection(scenario, Objective(objective))
    deadline = (
        Deadline() if method.time_limit_s is None or is_traced(solver) else deadline_of(solver, method.time_limit_s)
    )
    warm_start = checks.per_entry("warm_start", warm_start, shape)  # a traced one that is bad is only passed over
    if not method.traceable:
        _refuse_traced(f"method: {method.name!r}", scenario, solver, start, warm_start)
    if scenario.selection is not None and not method.keeps_selection and is_traced(scenario):
        scenario = scenario.replace(selection=None)  # traced requests need not fit a selection that is not used
    scenario, valid = screened(scenario)
    problem = problem_of(scenario, Objective(objective))
    if method.restricts:
        problem = method.restricts(problem, scenario)
    config = config or allocation.config_of(solver)
    window, valid = window or widest_window(scenario, objective), valid & all_held()
    return problem, SolveRequest(method.name, solver, config, start, warm_start, window, valid, deadline)


def _refuse_worst_user(what: str, scenario: Scenario) -> None:
    if scenario.group_rate == WORST_USER:
        raise InputError(
            f'link.group_rate: {what} cannot work under "{WORST_USER}". The least fraction of a view would make a '
            "user count in full for its rate, so the relaxation is neither convex nor continuous. Differentiate "
            f"solve with method={COMPILED_SEARCH!r} instead"
        )


def _refuse_traced(what: str, *inputs: Any) -> None:
    if is_traced(inputs):
        traceable = ", ".join(name for name, method in METHODS.items() if method.traceable)
        raise InputError(
            f"{what} searches on the host, so it cannot run under jit, vmap, scan or grad. Use {COMPILED_SEARCH!r}, "
            "which is near the optimum and can. Or solve on the host first, and then differentiate "
            f"solve(scenario.replace(selection=solution.y), method={METHODS[DEFAULT_METHOD].with_selection!r}). "
            f"The methods that can be traced are {traceable}"
        )
