"""Cholesky's factor, on a CPU in pieces so small that the BLAS library starts no threads.

OpenBLAS threads keep spinning after each call, which halves the speed of every process that shares the cores. Their
number is a setting of the whole process, and so not ours to change.
"""

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.jaxtools.products import matmul

# OpenBLAS starts threads for a factor of this size, and for a triangular solve with 1,024 unknowns in all.
_THREADED_SIZE = 64
_BLOCK = 24


def cholesky(matrix: jax.Array) -> jax.Array:
    """The lower factor, from the lower triangle. It holds NaN if the matrix is not positive definite."""
    if len(matrix) < _THREADED_SIZE:
        return _whole(matrix)
    return lax.platform_dependent(matrix, cpu=_in_pieces, default=_whole)


def _whole(matrix: jax.Array) -> jax.Array:
    return lax.linalg.cholesky(matrix, symmetrize_input=False)


def _in_pieces(matrix: jax.Array) -> jax.Array:
    size, blocks = len(matrix), -(-len(matrix) // _BLOCK)
    rows = jnp.arange(blocks * _BLOCK)
    padded = jnp.eye(len(rows), dtype=matrix.dtype).at[:size, :size].set(matrix)

    def next_columns(factor: jax.Array, first: jax.Array) -> tuple[jax.Array, None]:
        columns = lax.dynamic_slice_in_dim(padded, first, _BLOCK, axis=1)
        columns -= matmul(factor, lax.dynamic_slice_in_dim(factor, first, _BLOCK).T)
        corner = _whole(lax.dynamic_slice_in_dim(columns, first, _BLOCK))
        corners = jnp.broadcast_to(corner, (blocks, _BLOCK, _BLOCK))
        solved = lax.linalg.triangular_solve(corners, columns.reshape(corners.shape), lower=True, transpose_a=True)
        below = jnp.where(rows[:, None] >= first + _BLOCK, solved.reshape(columns.shape), 0)
        columns = lax.dynamic_update_slice_in_dim(below, corner, first, axis=0)
        return lax.dynamic_update_slice_in_dim(factor, columns, first, axis=1), None

    return lax.scan(next_columns, jnp.zeros_like(padded), rows[::_BLOCK])[0][:size, :size]
