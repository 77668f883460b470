"""`dc-plain`: run the DC loop, allocate for each distinct end, and keep the best."""

import dataclasses
import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation.compact import Settings, solve_within
from mvvjax.allocation.pairs import demand_of, pairs_of, selection_size
from mvvjax.allocation.precision import call_in, cast, fresh, run_in
from mvvjax.model.arrays import Array, is_traced, namespace
from mvvjax.model.schedule import tabulate
from mvvjax.model.solution import History, Restarts, Solution
from mvvjax.model.solver import Solver
from mvvjax.selection.answer import Bound, Options, solution_for
from mvvjax.selection.cell import Cell
from mvvjax.selection.dc_loop import Ends, Plan, run_restarts
from mvvjax.selection.judge import FULL_TOLERANCE, IMPROVEMENT, MANY_USERS, Transmissions, uses_of


def plan_of(solver: Solver, start: Array) -> Plan:
    penalties = tabulate("solver.penalty_schedule", solver.penalty_schedule, solver.stages)
    return Plan(penalties, tabulate("solver.step_schedule", solver.step_schedule, solver.stages), solver.seed, start)


def _run_and_allocate(cell: Cell, plan: Plan, solver: Solver) -> tuple[Ends, jax.Array]:
    result_dtype = cell.link.gains.dtype
    cell = cast(cell, solver.precision)
    ends = run_restarts(cell, plan, solver.restarts, solver.stage_steps)
    size = selection_size(*ends.y.shape[1:])
    settings = cast(Settings(tolerance=jnp.array(FULL_TOLERANCE), result_eps=jnp.array(0.0)), solver.precision)

    def transmit_j(y: jax.Array) -> jax.Array:
        demand = demand_of(y, cell.link, pairs_of(y, size))
        return solve_within(demand, 0 * demand.need, settings, size.views, None).upper_w * cell.link.slot_s

    # Restarts often end alike, and only the first of a kind is allocated.
    twin = (ends.y[:, None] == ends.y).all(axis=(2, 3)).argmax(axis=1)
    is_first = twin == jnp.arange(len(twin))
    skipped = jnp.array(jnp.inf, ends.y.dtype)
    energies_j = lax.map(lambda item: lax.cond(item[0], transmit_j, lambda _: skipped, item[1]), (is_first, ends.y))
    return cast((ends, energies_j[twin]), result_dtype)


@partial(jax.jit, static_argnames=("precision", "restarts", "stage_steps"))
def _traced_ends(cell: Cell, plan: Plan, precision: str, restarts: int, stage_steps: int) -> tuple[Ends, jax.Array]:
    sizes = Solver(precision=precision, restarts=restarts, stage_steps=stage_steps)
    cell, plan = lax.stop_gradient((cast(cell, jnp.result_type(float)), plan))
    return call_in(precision, partial(_run_and_allocate, solver=sizes), cell, plan, iterative=True)


def _transmit_on_host_j(cell: Cell, ys: np.ndarray, known: Transmissions) -> np.ndarray:
    """In a very large cell only the most promising ends are allocated, and the others count as infinite."""
    ends, chosen = [uses_of(y) for y in ys], np.arange(len(ys))
    if len(cell.wanted) > MANY_USERS and cell.utility is None:
        floors_j = [known.floors.of(uses, len({view for views in uses for view in views})) for uses in ends]
        chosen = np.argsort(cell.server_cost_j(ys) + cell.handset_cost_j(ys) + floors_j)[:2]
    transmit_j = np.full(len(ys), np.inf)
    transmit_j[chosen] = [known.bounds(ends[end], math.inf, known.ranking_tolerance).upper_j for end in chosen]
    return transmit_j


def run_dc(cell: Cell, options: Options, transmissions: Transmissions | None = None) -> tuple[Restarts, History, Bound]:
    solver = options.solver
    plan = plan_of(solver, np.zeros(cell.own.shape) if options.start is None else options.start)
    if is_traced(cell, plan):
        ends, transmit_j = _traced_ends(*fresh((cell, plan)), solver.precision, solver.restarts, solver.stage_steps)
    else:
        ends = cast(run_in(solver.precision, run_restarts, cell, plan, solver.restarts, solver.stage_steps), np.float64)
        transmit_j = _transmit_on_host_j(cell, ends.y, transmissions or Transmissions(cell))
    server_j = transmit_j + cell.server_cost_j(ends.y)
    utility = 0 * ends.history.gap[:, -1] if cell.utility is None else cell.total_utility(ends.y)
    energy_j = server_j + cell.handset_cost_j(ends.y)
    restarts = Restarts(ends.y, ends.history.gap[:, -1], energy_j, utility, cell.affords(server_j))
    return restarts, ends.history, Bound(ends.bound_j, None if cell.utility is None else cell.utility[:, 0].sum())


def best_restart(restarts: Restarts) -> Array:
    """The first of the best, so that rounding does not decide between equals."""
    xp = namespace(restarts)
    utility = xp.where(restarts.ok, restarts.utility, -np.inf)
    rounding = 16 * float(np.finfo(restarts.utility.dtype).eps) * xp.abs(restarts.utility).max()
    energy_j = xp.where(utility >= utility.max() - rounding, restarts.energy_j, np.inf)
    return restarts.y[xp.argmax(energy_j <= energy_j.min() * (1 + IMPROVEMENT))]


def dc_plain(cell: Cell, options: Options) -> Solution:
    restarts, history, bound = run_dc(cell, options)
    solution = solution_for(cell, best_restart(restarts), options, bound)
    return dataclasses.replace(solution, restarts=restarts, history=history if options.history else None)
