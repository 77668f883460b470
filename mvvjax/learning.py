"""The pieces between a network and the solver: scores to a fractional y, that y to a selection, and its energy."""

from typing import Any

import numpy as np

from mvvjax.allocation import config_of
from mvvjax.jaxtools.arrays import namespace, unchecked
from mvvjax.jaxtools.modes import own_modes
from mvvjax.model import checks
from mvvjax.model.errors import InputError, check_choice
from mvvjax.model.objective import OBJECTIVES, Objective
from mvvjax.model.rules import flagging, require
from mvvjax.model.scenario import Scenario
from mvvjax.model.screening import screened
from mvvjax.model.solver import Solver, checked_solver
from mvvjax.selection.menus import fractional
from mvvjax.selection.menus.line import Menus, widest_window
from mvvjax.selection.problem import SelectionProblem, problem_of
from mvvjax.shapes import Flag, Flags, Scalar, UserByView


@own_modes()
def fractional_y(scenario: Scenario, scores: Any, objective: str = "energy") -> UserByView:
    """Turns any scores, such as a network's output, into a valid fractional selection, with derivatives.

    Each user takes a softmax over its ways to be served. A way scores the sum of its views' scores, so being left
    out, where that is allowed, scores 0. Views that a user cannot use get no weight, whatever their scores.

    Args:
        scenario: The cell.
        scores: [K, N], or [N] for all users alike.
        objective: "energy", which keeps within `max_distance`, or "utility", which keeps within the users' budgets.

    Returns:
        y [K, N]. For each user, the own view's entry and either side's entries sum to the share that is served.

    Raises:
        InputError: For a bad value or shape. A bad value that is traced gives NaN instead.
    """
    problem, valid = _problem(scenario, objective)
    with flagging() as all_held:
        scores = checks.numbers("scores", scores)
    menus, xp = problem.menus, namespace(problem, scores, valid)
    if scores.shape not in (menus.shape, menus.shape[1:]):
        raise InputError(f"scores: must have the shape {menus.shape} or {menus.shape[1:]}, not {scores.shape}")
    y = fractional.from_scores(xp.broadcast_to(scores, menus.shape), menus.windows(), ~menus.must_serve[:, None])
    return xp.where(valid & all_held(), y, np.nan)


@own_modes()
def rounded_y(scenario: Scenario, y: Any, objective: str = "energy") -> UserByView:
    """Rounds a fractional selection to a valid binary one, as the DC loop does. Its derivative is 0.

    A user who may be left out is dropped if its served share is under 1/2. Otherwise it receives its own view if that
    entry is at least half of the served share, or else synthesises from the view with the largest entry on each side.
    The result may still break the server's budget or a limit of the link.

    Args:
        scenario: The cell.
        y: [K, N], as from `fractional_y`, `soft_select` or `dc_unrolled`.
        objective: As for `fractional_y`.

    Returns:
        y [K, N], of 0 and 1, which a method of your own can return.

    Raises:
        InputError: For a bad value or shape. A bad value that is traced gives NaN instead.
    """
    problem, valid = _problem(scenario, objective)
    with flagging() as all_held:
        y = _entries(y, problem.menus)
    chosen = fractional.rounded(y, problem.menus.windows(), ~problem.menus.must_serve[:, None])
    return namespace(chosen, valid).where(valid & all_held(), chosen, np.nan)


def relaxed_energy_j(scenario: Scenario, y: Any, objective: str = "energy", *, solver: Solver | None = None) -> Scalar:
    """Gives the whole energy per slot of a fractional selection, with derivatives in y and in the scenario.

    This is the objective of the paper's Problem 7 with no penalty: the transmit energy of `allocate`, each virtual
    view's synthesis times its largest entry of y, and each user's weighted synthesis and `unserved_j`, times the share
    of it that synthesises or is left out. For a binary y it is a solution's `energy_j`. Under "worst-user" any positive
    entry makes its user count in full for that view's rate.

    Args:
        scenario: The cell.
        y: [K, N], a valid fractional selection, as from `fractional_y`.
        objective: As for `fractional_y`. No budget of the server's is applied.
        solver: Settings to use in place of the scenario's.

    Returns:
        Joules per slot; infinite if y cannot be sent, and its derivative is then NaN unless it is weighted by 0.

    Raises:
        InputError: For a bad value or shape. A bad value that is traced gives infinity instead.
    """
    check_choice("objective", objective, OBJECTIVES)
    window = widest_window(checks.instance("scenario", scenario, Scenario), objective)
    return energy_within(window, scenario, y, objective, solver)


@own_modes()
def energy_within(window: int, scenario: Scenario, y: Any, objective: str, solver: Solver | None) -> Scalar:
    """A caller that traces the scenario can give the `widest_window` that a plain call would have."""
    problem, valid = _problem(scenario, objective)
    menus = problem.menus
    with flagging() as all_held:
        config, y = config_of(checked_solver(solver, scenario.solver)), _entries(y, menus)
        require((y, menus), lambda given: _is_relaxed_selection(*given), _complaint)
    valid, xp = valid & all_held(), namespace(problem, y, valid)
    y = xp.where(valid & (abs(menus.offset) <= menus.reach[:, None]), y, 0)
    plan = problem.plan(y, config, valid=valid, most_pairs=len(y) * window)
    found = problem.allocation(y, plan, config, history=False)
    return found.transmit_j + menus.server_cost_j(y) + menus.users_j(y)


def _problem(scenario: Scenario, objective: str) -> tuple[SelectionProblem, Flag]:
    check_choice("objective", objective, OBJECTIVES)
    scenario = unchecked(checks.instance("scenario", scenario, Scenario), selection=None, server_budget_j=np.inf)
    scenario, valid = screened(scenario)
    return problem_of(scenario, Objective(objective)), valid


def _entries(given: Any, menus: Menus) -> UserByView:
    y = checks.amounts("y", given)
    if y.shape != menus.shape:
        raise InputError(f"y: must have the shape {menus.shape}, users by views, not {y.shape}")
    return y


def _is_relaxed_selection(y: UserByView, menus: Menus) -> Flags:
    """For each user, to within what a finite difference moves."""
    offset, slack = menus.offset, checks.DIFFERENCED_SUM_TOLERANCE
    left, right, beyond = (
        (y * side).sum(axis=1) for side in (offset <= 0, offset >= 0, abs(offset) > menus.reach[:, None])
    )
    return (abs(left - right) + beyond <= slack) & (left <= 1 + slack) & ((left >= 1 - slack) | ~menus.must_serve)


def _complaint(is_wrong: Flags) -> str:
    return (
        f"y: for user {is_wrong.argmax() + 1}, the own view's entry and either side's entries within its reach must "
        "sum to 1, or to one share if it may be left out; mvvjax.fractional_y gives such a y"
    )
