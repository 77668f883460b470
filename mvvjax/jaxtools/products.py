"""Arithmetic whose precision or derivative JAX would otherwise lose."""

import functools

import jax
import jax.numpy as jnp
from jax import lax

# A GPU's matrix products come in tiles of at least 16 by 16.
_MOST_FUSED_WEIGHTS = 256


def matmul(left: jax.Array, right: jax.Array) -> jax.Array:
    # A GPU would otherwise round float32 products to ten bits.
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def combined_rows(weights: jax.Array, table: jax.Array) -> jax.Array:
    """`matmul`. Off the CPU a small one is written as a sum, which shares a kernel with its neighbours."""
    if weights.size > _MOST_FUSED_WEIGHTS or table.ndim != 2:
        return matmul(weights, table)
    return _small_product(weights, table)


@jax.jit
def _small_product(weights: jax.Array, table: jax.Array) -> jax.Array:
    return lax.platform_dependent(weights, table, cpu=matmul, default=lambda a, b: (a[..., None] * b[None]).sum(axis=1))


@jax.custom_jvp
def quotient(top: jax.Array, bottom: jax.Array) -> jax.Array:
    """0 unless `bottom` is positive. JAX's own derivative squares it, which halves the range of a float32."""
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1), 0)


@quotient.defjvp
def _quotient_rule(primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    result, bottom = quotient(*primals), primals[1]
    return result, (tangents[0] - result * tangents[1]) * quotient(jnp.ones_like(bottom), bottom)


def largest(array: jax.Array, axis: int) -> jax.Array:
    """JAX's own derivative looks for entries that equal the maximum, and is NaN if XLA has rounded them anew."""
    return _largest(array, axis % array.ndim)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _largest(array: jax.Array, axis: int) -> jax.Array:
    return array.max(axis=axis)


@_largest.defjvp
def _largest_rule(axis: int, primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    (array,), (change,) = primals, tangents
    is_first = array.argmax(axis=axis, keepdims=True) == lax.broadcasted_iota(int, array.shape, axis)
    return _largest(array, axis), jnp.where(is_first, change, 0).sum(axis=axis)
