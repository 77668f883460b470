"""The best step for a quadratic model of the dual, with a barrier that keeps the multipliers positive.

It touches no state, so it costs little beside a pass. One linear solve would be cut short by the first multiplier to
reach zero.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve

from mvvjax.allocation.newton.system import with_diagonal
from mvvjax.allocation.problem import ScaledProblem
from mvvjax.jaxtools.cholesky import cholesky
from mvvjax.jaxtools.products import matmul
from mvvjax.shapes import Count, Flag, PairByPair, PerPair, Scalar

_MOST_ROUNDS, _STEP_FRACTION, _FASTEST_FALL = 30, 0.99, 0.1
# A round that changes no multiplier by more than this share is the last.
_SETTLED = 0.1


class DualPoint(NamedTuple):
    """Both are 1 for padding."""

    multipliers: PerPair
    surplus: PerPair


def model_optimum(
    problem: ScaledProblem, matrix: PairByPair, shortfall: PerPair, start: DualPoint, barrier: Scalar, is_wanted: Flag
) -> DualPoint:
    """Where shortfall - matrix @ change + surplus = 0, and each multiplier times its surplus is `barrier`."""
    used = problem.used

    def improve(state: tuple[DualPoint, Count, Flag]) -> tuple[DualPoint, Count, Flag]:
        (multipliers, surplus), rounds, _ = state
        target = jnp.maximum(barrier, _FASTEST_FALL * jnp.where(used, multipliers * surplus, 0).sum() / used.sum())
        pull = shortfall - matmul(matrix, multipliers - start.multipliers) + target / multipliers
        factor = cholesky(with_diagonal(problem, matrix, surplus / multipliers))
        change = cho_solve((factor, True), jnp.where(used, pull, 0))
        surplus_change = jnp.where(used, (target - surplus * change) / multipliers - surplus, 0)
        goes_on = (target > barrier) | (jnp.abs(change / multipliers).max() > _SETTLED)
        moved = DualPoint(_towards(multipliers, change), _towards(surplus, surplus_change))
        return moved, rounds + 1, goes_on & (rounds < _MOST_ROUNDS)

    return lax.while_loop(lambda state: state[2], improve, (start, jnp.int32(1), is_wanted))[0]


def _towards(positive: jax.Array, change: jax.Array) -> jax.Array:
    return positive + change * _STEP_FRACTION / jnp.maximum((-change / positive).max(), _STEP_FRACTION)
