"""Runs the DC loop, and allocates for each distinct result."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation import AllocatorConfig
from mvvjax.jaxtools.arrays import is_traced
from mvvjax.jaxtools.primitive import solve_each, solve_in
from mvvjax.model.history import DcHistory
from mvvjax.model.solution import Restarts
from mvvjax.model.solver import Solver
from mvvjax.selection.conclusion import Bound
from mvvjax.selection.dc.history import history_of
from mvvjax.selection.dc.loop import (
    DcSchedule,
    DcSizes,
    RestartResults,
    check_restarts_fit,
    run_restarts,
    run_restarts_in_pieces,
    schedule_of,
    sizes_of,
)
from mvvjax.selection.evaluate.cache import TransmitEnergyCache
from mvvjax.selection.evaluate.tolerances import FULL_TOLERANCE
from mvvjax.selection.menus.ways import uses_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.ranking import IMPROVEMENT, best_restart
from mvvjax.selection.request import SolveRequest
from mvvjax.shapes import Count, Floats, Scalar, UserByView

_FOR_A_BOUND = Solver(stage_steps=50, dc_states=1024)


class DcOutcome(NamedTuple):
    restarts: Restarts
    bound: Bound  # from the loop's multipliers
    history: DcHistory | None


def _transmit_j(problem: SelectionProblem, y: UserByView) -> tuple[Scalar, Count]:
    plan = problem.plan(y, AllocatorConfig(tolerance=FULL_TOLERANCE))
    return plan.upper_j, plan.steps


def _run_and_allocate(
    problem: SelectionProblem, schedule: DcSchedule, sizes: DcSizes
) -> tuple[DcOutcome, tuple[Count, Count]]:
    results = run_restarts(problem, schedule, sizes)
    # Restarts often end alike, and only the first of a kind is allocated.
    twin = lax.map(lambda y: (results.y == y).all(axis=(1, 2)).argmax(), results.y)
    is_first = twin == jnp.arange(sizes.restarts)
    transmit_j, steps = solve_each(_transmit_j, problem, results.y * is_first[:, None, None], is_first)
    work = steps.sum(dtype=np.int32), is_first.sum(dtype=np.int32)
    return _outcome(problem, schedule, sizes, results, transmit_j[twin]), work


def _transmit_on_host_j(problem: SelectionProblem, results: RestartResults, known: TransmitEnergyCache) -> np.ndarray:
    """Every restart is allocated. Where that is done roughly, those that could be the best are then done in full."""
    selections, spares_j = [uses_of(y) for y in results.y], problem.spare_j(results.y)

    def bounds_j(restart: int, tolerance: float) -> tuple[float, float]:
        return known.bounds(selections[restart], math.inf, tolerance, spares_j[restart])[:2]

    # The least biased go last, since one of them is most often the answer, and its plan is then still at hand.
    distinct = {tuple(uses): restart for restart, uses in enumerate(selections)}
    found = {uses: bounds_j(restart, known.ranking_tolerance) for uses, restart in reversed(distinct.items())}
    lower_j, upper_j = np.array([found[tuple(uses)] for uses in selections]).T
    for restart in range(len(selections)) if known.ranking_tolerance > FULL_TOLERANCE else ():
        at_best_j = np.where(np.arange(len(selections)) == restart, lower_j * (1 - IMPROVEMENT), upper_j)
        if selections[best_restart(_restarts_of(problem, results, at_best_j))] == selections[restart]:
            upper_j[restart] = bounds_j(restart, FULL_TOLERANCE)[1]
    return upper_j


def _restarts_of(problem: SelectionProblem, results: RestartResults, transmit_j: Floats) -> Restarts:
    server_j = transmit_j + problem.menus.server_cost_j(results.y)
    utility = problem.menus.total_utility(results.y)
    return Restarts(
        results.y, results.gap, server_j + problem.menus.users_j(results.y), utility, problem.affords(server_j)
    )


def run_dc(problem: SelectionProblem, request: SolveRequest, cache: TransmitEnergyCache | None = None) -> DcOutcome:
    solver, sizes = request.solver, sizes_of(problem, request)
    check_restarts_fit(solver, problem.menus.shape, len(problem.link.probabilities), sizes.width, sizes.has_history)
    schedule = schedule_of(solver, request.start, problem.menus.shape)
    if is_traced(problem, schedule):
        outcome, work = solve_in(solver.precision, _run_and_allocate, problem, schedule, sizes=sizes)
        request.meter.count_allocations(*work)
        return lax.stop_gradient(outcome)
    results = run_restarts_in_pieces(problem, schedule, sizes, solver.precision)
    transmit_j = _transmit_on_host_j(problem, results, cache or TransmitEnergyCache(problem, request.meter))
    return _outcome(problem, schedule, sizes, results, transmit_j)


def _outcome(
    problem: SelectionProblem, schedule: DcSchedule, sizes: DcSizes, results: RestartResults, transmit_j: Floats
) -> DcOutcome:
    history = results.stage_ends and history_of(problem, schedule, results.stage_ends, sizes.width)
    return DcOutcome(_restarts_of(problem, results, transmit_j), results.bound, history)


def relaxed_bound(problem: SelectionProblem, request: SolveRequest) -> Bound:
    """From the run with no penalty alone, on more states and for longer. It takes seconds for a hundred users."""
    schedule = schedule_of(_FOR_A_BOUND, None, problem.menus.shape)
    sizes = DcSizes(0, _FOR_A_BOUND.dc_states, sizes_of(problem, request).width)
    return run_restarts_in_pieces(problem, schedule, sizes, "float64").bound
