"""The DC loop with derivatives: every step is kept in the program, and recomputed on the way back."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.jaxtools.failures import failure_flag
from mvvjax.jaxtools.floats import is_float
from mvvjax.model.solution import UnrolledRestarts
from mvvjax.model.status import Status
from mvvjax.selection.dc.layout import PerEntry, for_restarts
from mvvjax.selection.dc.loop import DcSchedule, State, binary_gap, first_state, take_step
from mvvjax.selection.problem import SelectionProblem
from mvvjax.shapes import Count, Flag


def _blocks(steps: int) -> int:
    """The divisor that is nearest the root. The number of stages is one, or the steps in a stage."""
    return next(each for each in range(math.isqrt(steps), 0, -1) if steps % each == 0)


def kept_states(steps: int) -> int:
    """How many of the loop's states a gradient holds at once."""
    return _blocks(steps) + steps // _blocks(steps)


def unrolled_restarts(
    problem: SelectionProblem, schedule: DcSchedule, valid: Flag, restarts: int, states: int, stage_steps: int
) -> UnrolledRestarts:
    """The steps run in blocks, each under a checkpoint, so memory grows with the root of their number."""
    flag = failure_flag(~jnp.asarray(valid), [leaf for leaf in jax.tree.leaves((problem, schedule)) if is_float(leaf)])
    problem, schedule = jax.tree.map(lambda leaf: jnp.where(valid, leaf, jnp.ones_like(leaf)), (problem, schedule))
    model, bias, first = first_state(problem, schedule, restarts, states, problem.link.gains.dtype)
    masks, total = for_restarts(problem.menus.windows()), len(schedule.penalties) * stage_steps

    def step(carried: tuple[State, PerEntry], count: Count) -> tuple[tuple[State, PerEntry], None]:
        state, anchor = carried
        anchor, stage = jnp.where(count % stage_steps == 0, state.y, anchor), count // stage_steps
        sizes = schedule.penalties[stage], schedule.step_sizes[stage]
        return (take_step(problem, model, masks, bias, *sizes, anchor, count, state), anchor), None

    def block(carried: Any, counts: jax.Array) -> tuple[Any, None]:
        return lax.scan(jax.checkpoint(step, prevent_cse=False), carried, counts)[0], None

    counts = jnp.arange(total, dtype=jnp.int32).reshape(_blocks(total), -1)
    (last, _), _ = lax.scan(jax.checkpoint(block, prevent_cse=False), (first, first.y), counts)
    is_found = valid & jnp.isfinite(last.y).all()
    code = jnp.select([~jnp.asarray(valid), is_found], [Status.INVALID_INPUT, Status.FEASIBLE], Status.OVERFLOW)
    failed = 0 if problem.is_for_utility else jnp.inf
    return UnrolledRestarts(
        code.astype(jnp.int32),
        jnp.where(is_found, last.y.transpose(2, 0, 1), 0) + flag,
        jnp.where(is_found, last.objective, failed) + flag,
        jnp.where(is_found, binary_gap(last.y), 0) + flag,
    )
