"""The DC loop's arrays have the restarts on their last axis, where XLA vectorises them. R counts the restarts."""

import functools
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from mvvjax.jaxtools.products import matmul
from mvvjax.selection.menus.line import Windows
from mvvjax.shapes import NumPyOrJax

PerEntry: TypeAlias = Float[NumPyOrJax, "K N R"]
PerViewAndRestart: TypeAlias = Float[NumPyOrJax, "N R"]
PerRestart: TypeAlias = Float[NumPyOrJax, " R"]


class Masks(NamedTuple):
    """The views that each user may use, as [K, N, 1]."""

    own: jax.Array
    left: jax.Array
    right: jax.Array
    any: jax.Array


def mixed(weights: jax.Array, array: jax.Array) -> jax.Array:
    """The product of a matrix with the first axis of an array."""
    return matmul(weights, array.reshape(len(array), -1)).reshape(len(weights), *array.shape[1:])


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def largest(array: jax.Array, axis: int) -> jax.Array:
    """JAX's own derivative looks for entries that equal the maximum, and is NaN if XLA has rounded them anew."""
    return array.max(axis=axis)


@largest.defjvp
def _largest_rule(axis: int, primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    (array,), (change,) = primals, tangents
    is_first = array.argmax(axis=axis, keepdims=True) == lax.broadcasted_iota(int, array.shape, axis)
    return largest(array, axis), jnp.where(is_first, change, 0).sum(axis=axis)


def for_restarts(windows: Windows) -> Masks:
    own, left, right = (jnp.asarray(mask)[..., None] for mask in windows)
    return Masks(own, left, right, own | left | right)
