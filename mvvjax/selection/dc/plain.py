"""`dc-plain`: run the DC loop, allocate for each distinct result, and keep the best."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation.config import AllocatorConfig
from mvvjax.allocation.pairs import pair_problem_of, pairs_of
from mvvjax.allocation.sizes import selection_size
from mvvjax.allocation.traced import PLAIN_CALL_ADVICE, check_traced_room, solve_in_turn
from mvvjax.jaxtools.primitive import solve_each, solve_in
from mvvjax.model.arrays import is_traced
from mvvjax.model.link import Link
from mvvjax.model.shapes import Count, Floats, Scalar, UserByView
from mvvjax.model.solution import History, Restarts, Solution
from mvvjax.selection.bounds.by_count import compiled_bound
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
from mvvjax.selection.menus import uses_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.result import IMPROVEMENT, best_restart, solution_for


def _transmit_j(link: Link, item: tuple[UserByView, Scalar]) -> tuple[Scalar, Count]:
    y, spare_j = item
    size = selection_size(*y.shape)
    pair_problem = pair_problem_of(y, link, pairs_of(y, size))
    config = AllocatorConfig(tolerance=FULL_TOLERANCE, result_eps=0.0, threshold_w=spare_j / link.slot_s)
    result = solve_in_turn(pair_problem, 0 * pair_problem.required_nats, np.inf, config, size.views)
    return result.upper_w * link.slot_s, result.steps


def _run_and_allocate(
    problem: SelectionProblem, schedule: DcSchedule, restarts: int, states: int
) -> tuple[RestartResults, Floats, tuple[Count, Count]]:
    results = run_restarts(problem, schedule, restarts, states)
    # Restarts often end alike, and only the first of a kind is allocated.
    twin = lax.map(lambda y: (results.y == y).all(axis=(1, 2)).argmax(), results.y)
    is_first = twin == jnp.arange(restarts)
    items = results.y * is_first[:, None, None], problem.spare_j(results.y)
    transmit_j, steps = solve_each(_transmit_j, problem.link, items, is_first)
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
    server_j, gap = transmit_j + problem.server_cost_j(results.y), results.history.gap[:, -1]
    utility = problem.total_utility(results.y) if problem.is_for_utility else 0 * gap
    return Restarts(results.y, gap, server_j + problem.handset_cost_j(results.y), utility, problem.affords(server_j))


def run_dc(
    problem: SelectionProblem, request: SolveRequest, cache: TransmitEnergyCache | None = None
) -> tuple[Restarts, History]:
    solver = request.solver
    check_restarts_fit(solver, *problem.own.shape)
    schedule = schedule_of(solver, request.start, problem.own.shape)
    if is_traced(problem, schedule):
        size, states = selection_size(*problem.own.shape), len(problem.link.probabilities)
        check_traced_room(size, states, AllocatorConfig(), "channel.samples", PLAIN_CALL_ADVICE)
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


def dc_plain(problem: SelectionProblem, request: SolveRequest) -> Solution:
    restarts, history = run_dc(problem, request)
    bound = compiled_bound(problem, request.solver.precision)
    solution = solution_for(problem, restarts.y[best_restart(restarts)], request, bound)
    return dataclasses.replace(solution, restarts=restarts, history=history if request.history else None)
