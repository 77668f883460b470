"""What a failed item does to a gradient."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax


@jax.custom_jvp
def failure_flag(failed: jax.Array, inputs: Any) -> jax.Array:
    """Zero, to add to an output. If `failed`, its derivative in any input is NaN, unless it is weighted by zero.

    The exception lets a caller mask a failed item out of a batch and still get the others' gradient.
    """
    # Made from `failed`, so that vmap batches the value whenever it batches the derivative.
    return 0 * failed.astype(jax.tree.leaves(inputs)[0].dtype)


@failure_flag.defjvp
def _flag_rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
    failed = primals[0]
    total = sum(jnp.sum(leaf) for leaf in jax.tree.leaves(tangents[1]))

    def spoil(_: Any, weight: jax.Array) -> jax.Array:
        return jnp.where(failed & (weight != 0), jnp.nan, 0).astype(weight.dtype)

    # A "linear solve" is the public way to give JAX a map together with its transpose.
    return failure_flag(*primals), lax.custom_linear_solve(lambda weight: weight, total, spoil, symmetric=True)
