"""The DC loop's history. The loop's prices lag behind y, so each stage's y is allocated on the whole channel."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np

from mvvjax.allocation import AllocatorConfig, Padding, allocate
from mvvjax.jaxtools.arrays import is_traced, namespace
from mvvjax.jaxtools.primitive import solve_each
from mvvjax.model.history import DcHistory
from mvvjax.selection.dc.loop import DcSchedule, StageEnds
from mvvjax.selection.dc.projection import binary_gap
from mvvjax.selection.problem import SelectionProblem
from mvvjax.shapes import Floats, Scalar, UserByView

# Finer than a plot shows. Entries of y under the second would only slow the allocator.
_TOLERANCE, _NEGLIGIBLE = 1e-3, 1e-4


def history_of(problem: SelectionProblem, schedule: DcSchedule, ends: StageEnds, width: int) -> DcHistory:
    xp, menus = namespace(problem, ends), problem.menus
    gap = binary_gap(ends.y)
    penalty, step_size = (xp.broadcast_to(each, gap.shape) * xp.ones_like(gap) for each in schedule[:2])
    penalty_j = penalty * ends.penalty_unit
    if problem.is_for_utility:
        return DcHistory(ends.utility, penalty, gap, ends.utility - penalty_j * gap, penalty_j, step_size)
    y = xp.where(ends.y > _NEGLIGIBLE, xp.minimum(ends.y, 1), 0)
    transmit_j = _each_transmit_j(problem, y.reshape(-1, *menus.shape), width).reshape(gap.shape)
    energy_j = transmit_j + menus.server_cost_j(y) + menus.users_j(y)
    return DcHistory(energy_j, penalty, gap, energy_j + penalty_j * gap, penalty_j, step_size)


def _each_transmit_j(problem: SelectionProblem, ys: Floats, width: int) -> Floats:
    if is_traced(problem, ys):
        return solve_each(_transmit_j, problem, ys, jnp.ones(len(ys), bool), width=width)

    @functools.cache
    def of_bytes(y: bytes) -> float:
        """Late stages are often alike."""
        return float(_transmit_j(problem, np.frombuffer(y).reshape(problem.menus.shape), width))

    return np.array([of_bytes(y.tobytes()) for y in ys])


def _transmit_j(problem: SelectionProblem, y: UserByView, width: int) -> Scalar:
    config = AllocatorConfig(tolerance=_TOLERANCE)
    sizes: dict[str, Any] = {"padding": Padding.FEW_SIZES, "most_pairs": len(y) * width}
    return allocate(y, problem.menus.rate_bps, problem.link, config, **sizes).upper_j
