"""From a selection and a bound to a `Solution`, on the host or under a transformation."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mvvjax.allocation.config import AllocatorConfig, config_of
from mvvjax.allocation.plain import allocate_plain
from mvvjax.allocation.sizes import selection_size
from mvvjax.allocation.traced import allocate_traced
from mvvjax.jaxtools.failures import failure_flag
from mvvjax.jaxtools.modes import current_precision
from mvvjax.jaxtools.primitive import call_in
from mvvjax.model.arrays import is_traced, namespace
from mvvjax.model.shapes import Count, Scalar, UserByView
from mvvjax.model.solution import Allocation, Restarts, Solution
from mvvjax.model.solver import DEFAULT_SOLVER, Solver
from mvvjax.model.status import OPTIMAL_GAP, Status
from mvvjax.selection.bounds.reach import out_of_reach
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest

# An answer must beat another by this share of its energy to count as better.
IMPROVEMENT = 1e-6


class Bound(NamedTuple):
    """What is proven about all the selections that a method had to choose from."""

    energy_j: Scalar  # none spends less
    utility: Scalar | None = None  # none within the budgets has more


def solve_given(problem: SelectionProblem, request: SolveRequest) -> Solution:
    return solution_for(problem, problem.given, request)


def solution_for(
    problem: SelectionProblem,
    y: UserByView,
    request: SolveRequest,
    bound: Bound | None = None,
    allocation: Allocation | None = None,
) -> Solution:
    """Allocates for y, unless that is done. Without a `bound`, y is the only selection that the method has."""
    note = ""
    if allocation is None or not (
        is_traced(allocation) or problem.affords(problem.server_cost_j(y) + allocation.transmit_j)
    ):
        allocation, note = _allocate(problem, y, request)
    xp = namespace(problem, y, allocation, bound)
    server_j, handsets_j = problem.server_cost_j(y), problem.handset_cost_j(y)
    energy_j = allocation.transmit_j + server_j + handsets_j
    lower_j = allocation.lower_bound_j + server_j + handsets_j
    users_afford = ((problem.reach > 0) | (y * problem.own).any(axis=1)).all()
    ok = allocation.ok & users_afford & problem.affords(allocation.transmit_j + server_j)
    failure, for_utility = allocation.status_code, {}
    if bound is not None and problem.link.peak_power_w is not None:
        # That this selection is infeasible says nothing of the others.
        is_open = (bound.energy_j < np.inf) & ~out_of_reach(problem.link).any()
        failure = xp.where((failure == int(Status.INFEASIBLE)) & is_open, int(Status.NOT_FOUND), failure)
    if not problem.is_for_utility:
        lower_j = lower_j if bound is None else xp.minimum(bound.energy_j, lower_j)
        proven = lower_j >= energy_j * (1 - OPTIMAL_GAP)
    else:
        utility = problem.total_utility(y)
        upper = utility if bound is None else xp.where(ok, xp.maximum(bound.utility, utility), bound.utility)
        proven = upper - utility <= 4 * float(np.finfo(utility.dtype).eps) * abs(utility)
        refuted = (bound is None) & ~(users_afford & problem.affords(allocation.lower_bound_j + server_j))
        over_budget = xp.where(refuted, int(Status.INFEASIBLE), int(Status.NOT_FOUND))
        failure = xp.where(allocation.ok, over_budget, failure)
        for_utility = {
            "utility": xp.where(ok, utility, 0),
            "max_distance": xp.where(ok, problem.distance_steps(y) / problem.grid.subdivisions, 0),
            "upper_bound": xp.where(refuted, 0, upper),
        }
    inf_if_failed = xp.where(ok, 0, np.inf)
    if xp is not np:
        inf_if_failed += call_in(current_precision(), failure_flag, ~ok, energy_j)
    return Solution(
        objective=problem.objective.value,
        method=request.method,
        status_code=xp.where(ok, xp.where(proven, int(Status.OPTIMAL), int(Status.FEASIBLE)), failure).astype(np.int32),
        y=xp.where(ok, y, 0),
        gains=problem.link.gains,
        probabilities=problem.link.probabilities,
        time_s=allocation.time_s * ok,
        power_w=allocation.power_w * ok,
        multipliers=allocation.multipliers * ok,
        energy_j=energy_j + inf_if_failed,
        transmit_j=allocation.transmit_j + inf_if_failed,
        lower_bound_j=lower_j,
        history=allocation.history,
        note=note,
        **for_utility,
    )


def no_solution(problem: SelectionProblem, method: str, status: Status, bound: Bound) -> Solution:
    table, infinite = np.zeros((len(problem.link.probabilities), problem.grid.size)), np.float64(np.inf)
    for_utility = {}
    if problem.is_for_utility:
        for_utility = {
            "utility": np.float64(0),
            "max_distance": 0.0 * problem.reach,
            "upper_bound": np.float64(bound.utility),
        }
    return Solution(
        objective=problem.objective.value,
        method=method,
        status_code=np.int32(status),
        y=0.0 * problem.own,
        gains=problem.link.gains,
        probabilities=problem.link.probabilities,
        time_s=table,
        power_w=table.copy(),
        multipliers=0.0 * problem.own,
        energy_j=infinite,
        transmit_j=infinite,
        lower_bound_j=np.float64(bound.energy_j),
        **for_utility,
    )


def for_budget(problem: SelectionProblem, y: UserByView, config: AllocatorConfig) -> AllocatorConfig:
    """An allocation then goes on until it can tell whether y is within the server's budget."""
    return dataclasses.replace(config, threshold_w=problem.spare_j(y) / problem.link.slot_s)


def _allocate(problem: SelectionProblem, y: UserByView, request: SolveRequest) -> tuple[Allocation, str]:
    """Also a note, if the caller's settings had to give way."""
    warm_start, history, spare_j = request.warm_start, request.history, problem.spare_j(y)

    def allocate(solver: Solver) -> Allocation:
        config = for_budget(problem, y, config_of(solver))
        if is_traced(problem, y, config, warm_start, request.valid):
            found = allocate_traced(
                y, problem.link, config, warm_start, history, selection_size(*y.shape), request.valid
            )
        else:
            found = allocate_plain(y, problem.link, config, warm_start, history, problem.given is not None)
        request.meter.count_allocations(found.steps)
        return found

    def is_undecided(found: Allocation) -> bool:
        return not is_traced(found) and found.ok and found.lower_bound_j <= spare_j < found.transmit_j

    allocation = allocate(request.solver)
    if is_undecided(allocation) and not is_undecided(by_newton := allocate(DEFAULT_SOLVER)):
        return by_newton, by_newton_note("the chosen ones could not tell whether the server's budget is met")
    return allocation, ""


def by_newton_note(reason: str) -> str:
    return f"Time and power are by newton in float64 with default settings, since {reason}."


def best_restart(restarts: Restarts) -> Count:
    """The place of the first of the best, so that rounding does not decide between equals."""
    xp = namespace(restarts)
    utility = xp.where(restarts.ok, restarts.utility, -np.inf)
    rounding = 16 * float(np.finfo(restarts.utility.dtype).eps) * xp.where(restarts.ok.any(), xp.abs(utility.max()), 0)
    energy_j = xp.where(utility >= utility.max() - rounding, restarts.energy_j, np.inf)
    return xp.argmax(energy_j <= energy_j.min() * (1 + IMPROVEMENT))
