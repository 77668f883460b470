"""The DC loop with derivatives: every step is kept in the program, and recomputed on the way back."""

import math

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.jaxtools.failures import failure_flag
from mvvjax.jaxtools.floats import cast, is_float
from mvvjax.jaxtools.products import largest
from mvvjax.model.solution import UnrolledRestarts
from mvvjax.model.status import Status
from mvvjax.selection.dc.cell import relaxed_cell
from mvvjax.selection.dc.loop import DcSchedule, DcSizes, first_runs, step_all
from mvvjax.selection.dc.prices import settled_transmit
from mvvjax.selection.dc.projection import binary_gap
from mvvjax.selection.dc.quality import relaxed_utility
from mvvjax.selection.dc.step import State
from mvvjax.selection.problem import SelectionProblem
from mvvjax.shapes import Count, Flag, Scalar


def _blocks(steps: int) -> int:
    """The largest divisor up to the square root. It is at least the lesser of `stages` and `stage_steps`."""
    return next(each for each in range(math.isqrt(steps), 0, -1) if steps % each == 0)


def kept_states(steps: int) -> int:
    """How many of the loop's states a gradient holds at once."""
    return _blocks(steps) + steps // _blocks(steps)


def unrolled_restarts(
    problem: SelectionProblem, schedule: DcSchedule, valid: Flag, sizes: DcSizes, stage_steps: int
) -> UnrolledRestarts:
    """The steps run in blocks, each under a checkpoint, so memory grows with the root of their number."""
    flag = failure_flag(~jnp.asarray(valid), [leaf for leaf in jax.tree.leaves((problem, schedule)) if is_float(leaf)])
    problem, schedule = jax.tree.map(lambda leaf: jnp.where(valid, leaf, jnp.ones_like(leaf)), (problem, schedule))
    dtype, total = problem.link.gains.dtype, len(schedule.penalties) * stage_steps
    cell = relaxed_cell(problem, sizes.width, sizes.states, dtype)
    bias, first = first_runs(cell, schedule, sizes.restarts, sizes.restarts)

    def step(state: State, count: Count) -> tuple[State, None]:
        return step_all(cell, schedule, bias, count, state), None

    def block(state: State, counts: jax.Array) -> tuple[State, None]:
        return lax.scan(jax.checkpoint(step, prevent_cse=False), state, counts)[0], None

    counts = jnp.arange(total, dtype=jnp.int32).reshape(_blocks(total), -1)
    last, _ = lax.scan(jax.checkpoint(block, prevent_cse=False), first, counts)

    def objective_at(state: State, is_papers: Flag) -> Scalar:
        if problem.is_for_utility:
            return relaxed_utility(problem.menus, cell, state.y, is_papers)
        y = cell.widened(state.y)
        transmit = settled_transmit(cell, cast(schedule.prices, dtype), total, state.y, state.price, state.tangent)
        synthesis_j = (largest(y, 0) * problem.menus.view_cost_j).sum() + problem.menus.users_j(y)
        return cell.unit_j * cell.radio_unit * transmit + synthesis_j

    objective = jax.vmap(objective_at)(last, bias.is_papers)
    is_found = valid & jnp.isfinite(last.y).all()
    code = jnp.select([~jnp.asarray(valid), is_found], [Status.INVALID_INPUT, Status.FEASIBLE], Status.OVERFLOW)
    failed = 0 if problem.is_for_utility else jnp.inf
    return UnrolledRestarts(
        code.astype(jnp.int32),
        jnp.where(is_found, jax.vmap(cell.widened)(last.y), 0) + flag,
        jnp.where(is_found, objective, failed) + flag,
        jnp.where(is_found, binary_gap(last.y), 0) + flag,
    )
