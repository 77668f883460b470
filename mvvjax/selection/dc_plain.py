"""`dc-plain`: run the DC loop, allocate for each distinct end, and keep the best."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation.compact import Settings, solve_within
from mvvjax.allocation.pairs import check_room, demand_of, pairs_of, selection_size
from mvvjax.jaxtools.primitive import solve_each, solve_in
from mvvjax.model.arrays import Array, is_traced, namespace
from mvvjax.model.link import Link
from mvvjax.model.schedule import tabulate
from mvvjax.model.solution import History, Restarts, Solution
from mvvjax.model.solver import Solver
from mvvjax.selection.answer import Bound, Options, solution_for
from mvvjax.selection.cell import Cell
from mvvjax.selection.dc_loop import Ends, Plan, check_restarts_fit, run_restarts, run_restarts_in_pieces
from mvvjax.selection.judge import FULL_TOLERANCE, IMPROVEMENT, Transmissions, uses_of


def plan_of(solver: Solver, start: Array) -> Plan:
    penalties = tabulate("solver.penalty_schedule", solver.penalty_schedule, solver.stages)
    step_sizes = tabulate("solver.step_schedule", solver.step_schedule, solver.stages)
    return Plan(penalties, step_sizes, np.int32(solver.stage_steps), solver.seed, start)


def _transmit_j(link: Link, item: tuple[jax.Array, jax.Array]) -> jax.Array:
    y, spare_j = item
    size = selection_size(*y.shape)
    demand = demand_of(y, link, pairs_of(y, size))
    settings = Settings(tolerance=FULL_TOLERANCE, result_eps=0.0, threshold_w=spare_j / link.slot_s)
    return solve_within(demand, 0 * demand.need, settings, size.views, None).upper_w * link.slot_s


def _run_and_allocate(cell: Cell, plan: Plan, restarts: int) -> tuple[Ends, jax.Array]:
    ends = run_restarts(cell, plan, restarts)
    # Restarts often end alike, and only the first of a kind is allocated.
    twin = lax.map(lambda y: (ends.y == y).all(axis=(1, 2)).argmax(), ends.y)
    is_first = twin == jnp.arange(restarts)
    items = ends.y * is_first[:, None, None], cell.spare_j(ends.y)
    return ends, solve_each(_transmit_j, cell.link, items, is_first)[twin]


def _transmit_on_host_j(cell: Cell, ends: Ends, known: Transmissions) -> np.ndarray:
    """Every end is allocated. Where that is done roughly, those that could still be the best are then done in full."""
    selections, spares_j = [uses_of(y) for y in ends.y], cell.spare_j(ends.y)

    def bounds_j(end: int, tolerance: float) -> tuple[float, float]:
        return known.bounds(selections[end], math.inf, tolerance, spares_j[end])[:2]

    lower_j, upper_j = np.array([bounds_j(end, known.ranking_tolerance) for end in range(len(selections))]).T
    for end in range(len(selections)) if known.ranking_tolerance > FULL_TOLERANCE else ():
        at_best_j = np.where(np.arange(len(selections)) == end, lower_j * (1 - IMPROVEMENT), upper_j)
        if selections[best_restart(_restarts_of(cell, ends, at_best_j))] == selections[end]:
            upper_j[end] = bounds_j(end, FULL_TOLERANCE)[1]
    return upper_j


def _restarts_of(cell: Cell, ends: Ends, transmit_j: Array) -> Restarts:
    server_j, gap = transmit_j + cell.server_cost_j(ends.y), ends.history.gap[:, -1]
    utility = 0 * gap if cell.utility is None else cell.total_utility(ends.y)
    return Restarts(ends.y, gap, server_j + cell.handset_cost_j(ends.y), utility, cell.affords(server_j))


def run_dc(cell: Cell, options: Options, transmissions: Transmissions | None = None) -> tuple[Restarts, History, Bound]:
    solver = options.solver
    check_restarts_fit(solver, *cell.own.shape)
    plan = plan_of(solver, np.zeros(cell.own.shape) if options.start is None else options.start)
    if is_traced(cell, plan):
        size, states = selection_size(*cell.own.shape), len(cell.link.probabilities)
        check_room(size, states, "channel.samples", "use fewer channel states or users, or a plain call")
        ends, transmit_j = solve_in(solver.precision, _run_and_allocate, cell, plan, restarts=solver.restarts)
        restarts = lax.stop_gradient(_restarts_of(cell, ends, transmit_j))
    else:
        ends = run_restarts_in_pieces(cell, plan, solver.restarts, solver.precision)
        restarts = _restarts_of(cell, ends, _transmit_on_host_j(cell, ends, transmissions or Transmissions(cell)))
    return restarts, ends.history, Bound(ends.bound_j, None if cell.utility is None else cell.utility[:, 0].sum())


def best_restart(restarts: Restarts) -> Array:
    """The place of the first of the best, so that rounding does not decide between equals."""
    xp = namespace(restarts)
    utility = xp.where(restarts.ok, restarts.utility, -np.inf)
    rounding = 16 * float(np.finfo(restarts.utility.dtype).eps) * xp.abs(restarts.utility).max()
    energy_j = xp.where(utility >= utility.max() - rounding, restarts.energy_j, np.inf)
    return xp.argmax(energy_j <= energy_j.min() * (1 + IMPROVEMENT))


def dc_plain(cell: Cell, options: Options) -> Solution:
    restarts, history, bound = run_dc(cell, options)
    solution = solution_for(cell, restarts.y[best_restart(restarts)], options, bound)
    return dataclasses.replace(solution, restarts=restarts, history=history if options.history else None)
