"""Runs the DC loop, and allocates for each distinct result."""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation import AllocatorConfig
from mvvjax.jaxtools.arrays import is_traced
from mvvjax.jaxtools.primitive import solve_each, solve_in
from mvvjax.model.solution import History, Restarts
from mvvjax.selection.dc.loop import (
    DcSchedule,
    RestartResults,
    check_restarts_fit,
    run_restarts,
    run_restarts_in_pieces,
    schedule_of,
)
from mvvjax.selection.evaluate.cache import TransmitEnergyCache
from mvvjax.selection.evaluate.tolerances import FULL_TOLERANCE
from mvvjax.selection.menus.ways import uses_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.ranking import IMPROVEMENT, best_restart
from mvvjax.selection.request import SolveRequest
from mvvjax.shapes import Count, Floats, Scalar, UserByView


def _transmit_j(problem: SelectionProblem, y: UserByView) -> tuple[Scalar, Count]:
    plan = problem.plan(y, AllocatorConfig(tolerance=FULL_TOLERANCE))
    return plan.upper_j, plan.steps


def _run_and_allocate(
    problem: SelectionProblem, schedule: DcSchedule, restarts: int, states: int
) -> tuple[RestartResults, Floats, tuple[Count, Count]]:
    results = run_restarts(problem, schedule, restarts, states)
    # Restarts often end alike, and only the first of a kind is allocated.
    twin = lax.map(lambda y: (results.y == y).all(axis=(1, 2)).argmax(), results.y)
    is_first = twin == jnp.arange(restarts)
    transmit_j, steps = solve_each(_transmit_j, problem, results.y * is_first[:, None, None], is_first)
    return results, transmit_j[twin], (steps.sum(dtype=np.int32), is_first.sum(dtype=np.int32))


def _transmit_on_host_j(problem: SelectionProblem, results: RestartResults, known: TransmitEnergyCache) -> np.ndarray:
    """Every restart is allocated. Where that is done roughly, those that could be the best are then done in full."""
    selections, spares_j = [uses_of(y) for y in results.y], problem.spare_j(results.y)

    def bounds_j(restart: int, tolerance: float) -> tuple[float, float]:
        return known.bounds(selections[restart], math.inf, tolerance, spares_j[restart])[:2]

    lower_j, upper_j = np.array([bounds_j(restart, known.ranking_tolerance) for restart in range(len(selections))]).T
    for restart in range(len(selections)) if known.ranking_tolerance > FULL_TOLERANCE else ():
        at_best_j = np.where(np.arange(len(selections)) == restart, lower_j * (1 - IMPROVEMENT), upper_j)
        if selections[best_restart(_restarts_of(problem, results, at_best_j))] == selections[restart]:
            upper_j[restart] = bounds_j(restart, FULL_TOLERANCE)[1]
    return upper_j


def _restarts_of(problem: SelectionProblem, results: RestartResults, transmit_j: Floats) -> Restarts:
    server_j, gap = transmit_j + problem.menus.server_cost_j(results.y), results.history.gap[:, -1]
    utility = problem.menus.total_utility(results.y)
    return Restarts(
        results.y, gap, server_j + problem.menus.handset_cost_j(results.y), utility, problem.affords(server_j)
    )


def run_dc(
    problem: SelectionProblem, request: SolveRequest, cache: TransmitEnergyCache | None = None
) -> tuple[Restarts, History]:
    solver = request.solver
    check_restarts_fit(solver, *problem.menus.shape)
    schedule = schedule_of(solver, request.start, problem.menus.shape)
    if is_traced(problem, schedule):
        results, transmit_j, work = solve_in(
            solver.precision, _run_and_allocate, problem, schedule, restarts=solver.restarts, states=solver.dc_states
        )
        request.meter.count_allocations(*work)
        restarts = lax.stop_gradient(_restarts_of(problem, results, transmit_j))
    else:
        results = run_restarts_in_pieces(problem, schedule, solver)
        transmit_j = _transmit_on_host_j(problem, results, cache or TransmitEnergyCache(problem, request.meter))
        restarts = _restarts_of(problem, results, transmit_j)
    return restarts, results.history
