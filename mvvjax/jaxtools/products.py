"""Matrix products that keep their precision."""

import jax
import jax.numpy as jnp
from jax import lax


def matmul(left: jax.Array, right: jax.Array) -> jax.Array:
    # A GPU would otherwise round float32 products to ten bits.
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)
