"""From a selection and a bound to a `Solution`, on the host or under a transformation."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mvvjax.allocation.compact import settings_of
from mvvjax.allocation.concrete import allocate_concrete
from mvvjax.allocation.derivatives import failure_flag
from mvvjax.allocation.pairs import selection_size
from mvvjax.allocation.traced import allocate_traced
from mvvjax.jaxtools.clock import Deadline
from mvvjax.jaxtools.modes import current_precision
from mvvjax.jaxtools.primitive import call_in
from mvvjax.model.arrays import Array, is_traced, namespace
from mvvjax.model.solution import Allocation, Solution
from mvvjax.model.solver import DEFAULT_SOLVER, Solver
from mvvjax.model.status import OPTIMAL_GAP, Status
from mvvjax.selection.cell import Cell


class Options(NamedTuple):
    """What a caller asked of a method, besides the cell."""

    method: str
    solver: Solver
    progress: Callable[[str], None]
    start: Array = None
    warm_start: Array = None
    history: bool = False
    valid: Array = True  # whether traced inputs passed the checks that could not raise
    deadline: Deadline = Deadline()


class Bound(NamedTuple):
    """What is proven about all the selections that a method had to choose from."""

    energy_j: Array  # none spends less
    utility: Array = None  # none within the budgets has more


def solution_for(
    cell: Cell, y: Array, options: Options, bound: Bound | None = None, allocation: Allocation | None = None
) -> Solution:
    """Allocates for y, unless that is done. Without a `bound`, y is the only selection that the method has."""
    note = ""
    if allocation is None or not cell.affords(cell.server_cost_j(y) + allocation.transmit_j):
        allocation, note = _allocate(cell, y, options)
    xp = namespace(cell, y, allocation, bound)
    server_j, handsets_j = cell.server_cost_j(y), cell.handset_cost_j(y)
    energy_j = allocation.transmit_j + server_j + handsets_j
    lower_j = allocation.lower_bound_j + server_j + handsets_j
    users_afford = ((cell.reach > 0) | (y * cell.own).any(axis=1)).all()
    ok = allocation.ok & users_afford & cell.affords(allocation.transmit_j + server_j)
    failure, for_utility = allocation.status_code, {}
    if cell.utility is None:
        lower_j = lower_j if bound is None else xp.minimum(bound.energy_j, lower_j)
        proven = lower_j >= energy_j * (1 - OPTIMAL_GAP)
    else:
        utility = cell.total_utility(y)
        upper = utility if bound is None else xp.where(ok, xp.maximum(bound.utility, utility), bound.utility)
        proven = upper - utility <= 4 * float(np.finfo(utility.dtype).eps) * abs(utility)
        refuted = (bound is None) & ~(users_afford & cell.affords(allocation.lower_bound_j + server_j))
        over_budget = xp.where(refuted, int(Status.INFEASIBLE), int(Status.NOT_FOUND))
        failure = xp.where(allocation.ok, over_budget, failure)
        for_utility = {
            "utility": xp.where(ok, utility, 0),
            "max_distance": xp.where(ok, cell.distance_steps(y) / cell.grid.subdivisions, 0),
            "upper_bound": xp.where(refuted, 0, upper),
        }
    void = xp.where(ok, 0, np.inf)
    if xp is not np:
        void += call_in(current_precision(), failure_flag, ~ok, energy_j)
    return Solution(
        objective=cell.objective,
        method=options.method,
        status_code=xp.where(ok, xp.where(proven, int(Status.OPTIMAL), int(Status.FEASIBLE)), failure).astype(np.int32),
        y=xp.where(ok, y, 0),
        gains=cell.link.gains,
        probabilities=cell.link.probabilities,
        time_s=allocation.time_s * ok,
        power_w=allocation.power_w * ok,
        multipliers=allocation.multipliers * ok,
        energy_j=energy_j + void,
        transmit_j=allocation.transmit_j + void,
        lower_bound_j=lower_j,
        history=allocation.history,
        note=note,
        **for_utility,
    )


def no_solution(cell: Cell, method: str, status: Status, bound: Bound) -> Solution:
    table, infinite = np.zeros((len(cell.link.probabilities), cell.grid.size)), np.float64(np.inf)
    for_utility = {}
    if cell.utility is not None:
        for_utility = {
            "utility": np.float64(0),
            "max_distance": 0.0 * cell.reach,
            "upper_bound": np.float64(bound.utility),
        }
    return Solution(
        objective=cell.objective,
        method=method,
        status_code=np.int32(status),
        y=0.0 * cell.own,
        gains=cell.link.gains,
        probabilities=cell.link.probabilities,
        time_s=table,
        power_w=table.copy(),
        multipliers=0.0 * cell.own,
        energy_j=infinite,
        transmit_j=infinite,
        lower_bound_j=np.float64(bound.energy_j),
        **for_utility,
    )


def _allocate(cell: Cell, y: Array, options: Options) -> tuple[Allocation, str]:
    """Also a note, if the caller's settings had to give way."""
    warm_start, history, server_j = options.warm_start, options.history, cell.server_cost_j(y)
    threshold_w = cell.spare_j(y) / cell.link.slot_s
    settings = dataclasses.replace(settings_of(options.solver), threshold_w=threshold_w)
    if is_traced(cell, y, settings, warm_start, options.valid):
        size = selection_size(*y.shape)
        return allocate_traced(y, cell.link, settings, warm_start, history, size, options.valid), ""
    allocation = allocate_concrete(y, cell.link, settings, warm_start, history)
    undecided = cell.affords(server_j + allocation.lower_bound_j) and not cell.affords(server_j + allocation.transmit_j)
    if allocation.ok and undecided:
        settings = dataclasses.replace(settings_of(DEFAULT_SOLVER), threshold_w=threshold_w)
        by_newton = allocate_concrete(y, cell.link, settings, None, history)
        if cell.affords(server_j + by_newton.transmit_j) or not cell.affords(server_j + by_newton.lower_bound_j):
            return by_newton, by_newton_note("the chosen ones could not tell whether the server's budget is met")
    return allocation, ""


def by_newton_note(reason: str) -> str:
    return f"Time and power are by newton in float64 with default settings, since {reason}."
