"""From a selection, its allocation and a bound to a `Solution`, on the host or under a transformation."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mvvjax.allocation.compact import Settings, settings_of
from mvvjax.allocation.concrete import allocate_concrete
from mvvjax.allocation.traced import allocate_traced, selection_size
from mvvjax.model.arrays import Array, is_traced, namespace
from mvvjax.model.solution import Allocation, Solution
from mvvjax.model.solver import Solver
from mvvjax.model.status import OPTIMAL_GAP, Status
from mvvjax.selection.cell import Cell

# Settles whether an energy that is a hair from the budget is within it.
TIGHT_TOLERANCE = 1e-12


class Bound(NamedTuple):
    """What is proven about every selection that a method was asked to consider."""

    energy_j: Array = None  # none spends less; None if the method has only one selection
    utility: Array = None  # none within the budgets has more
    exhausted: bool = False  # whether the search proved that none is valid, if it found none


def allocate_selection(
    cell: Cell, y: Array, solver: Solver, warm_start: Array = None, history: bool = False, valid: Array = True
) -> Allocation:
    settings = settings_of(solver)
    if is_traced(cell, y, settings, warm_start, valid):
        return allocate_traced(y, cell.link, settings, warm_start, history, selection_size(*y.shape), valid)
    allocation = allocate_concrete(y, cell.link, settings, warm_start, history)
    server_j = cell.server_cost_j(y)
    undecided = cell.affords(server_j + allocation.lower_bound_j) and not cell.affords(server_j + allocation.transmit_j)
    if allocation.ok and undecided:
        return allocate_concrete(y, cell.link, Settings(tolerance=np.array(TIGHT_TOLERANCE)), None, history)
    return allocation


def solution_of(cell: Cell, method: str, y: Array, allocation: Allocation, bound: Bound = Bound()) -> Solution:  # noqa: B008
    xp = namespace(cell, y, allocation, bound)
    server_j, handsets_j = cell.server_cost_j(y), cell.handset_cost_j(y)
    energy_j = allocation.transmit_j + server_j + handsets_j
    lower_j = allocation.lower_bound_j + server_j + handsets_j
    ok = allocation.ok & cell.affords(allocation.transmit_j + server_j)
    failure, for_utility = allocation.status_code, {}
    if cell.utility is None:
        if bound.energy_j is not None:
            lower_j = xp.minimum(bound.energy_j, lower_j)
        proven = lower_j >= energy_j * (1 - OPTIMAL_GAP)
    else:
        utility = cell.total_utility(y)
        upper = utility if bound.utility is None else xp.where(ok, xp.maximum(bound.utility, utility), bound.utility)
        proven = upper - utility <= 1e-12 * abs(utility)
        alone = bound.utility is None
        refuted = alone & (~cell.affords(allocation.lower_bound_j + server_j) | (failure == int(Status.OVERFLOW)))
        over_budget = xp.where(refuted, int(Status.INFEASIBLE), int(Status.NOT_FOUND))
        failure = xp.where(allocation.ok | (refuted & (failure != int(Status.INVALID_INPUT))), over_budget, failure)
        for_utility = {
            "utility": xp.where(ok, utility, 0),
            "max_distance": xp.where(ok, cell.distance_steps(y) / cell.grid.subdivisions, 0),
            "upper_bound": xp.where(refuted, 0, upper),
        }
    # Adding keeps a failed solve's NaN derivative, which choosing a constant would hide.
    void = xp.where(ok, 0, np.inf)
    return Solution(
        objective=cell.objective,
        method=method,
        status_code=xp.where(ok, xp.where(proven, int(Status.OPTIMAL), int(Status.FEASIBLE)), failure).astype(np.int32),
        y=y * ok,
        gains=cell.link.gains,
        probabilities=cell.link.probabilities,
        time_s=allocation.time_s * ok,
        power_w=allocation.power_w * ok,
        multipliers=allocation.multipliers * ok,
        energy_j=xp.where(xp.isnan(energy_j), np.inf, energy_j) + void,
        transmit_j=allocation.transmit_j + void,
        lower_bound_j=xp.where(xp.isnan(lower_j), 0, lower_j),
        history=allocation.history,
        **for_utility,
    )


def no_solution(cell: Cell, method: str, status: Status, bound: Bound) -> Solution:
    nothing = np.zeros((len(cell.wanted), cell.grid.size))
    table = np.zeros((len(cell.link.probabilities), cell.grid.size))
    infinite = np.array(np.inf)
    allocation = Allocation(np.int32(Status.NOT_FOUND), table, table, infinite, infinite, nothing, np.int32(0))
    solution = solution_of(cell, method, nothing, allocation, bound)
    return dataclasses.replace(solution, status_code=np.array(status, np.int32), lower_bound_j=np.array(bound.energy_j))
