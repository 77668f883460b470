"""Arithmetic whose precision or derivative JAX would otherwise lose."""

import functools

import jax
import jax.numpy as jnp
from jax import lax


def matmul(left: jax.Array, right: jax.Array) -> jax.Array:
    # A GPU would otherwise round float32 products to ten bits.
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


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
