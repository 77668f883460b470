"""Moves trees of arrays between float32 and float64."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


def is_float(array: Any) -> bool:
    return jnp.issubdtype(array.dtype, jnp.floating)


def cast(tree: Any, dtype: Any) -> Any:
    """Casts the floats, and leaves the other leaves."""
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if is_float(leaf) else leaf, tree)


def numpy_aliases(tree: Any) -> Any:
    """New views of NumPy leaves. JAX 0.10 remembers an array's conversion by its identity, whatever the precision."""
    return jax.tree.map(lambda leaf: leaf.view() if isinstance(leaf, np.ndarray) else leaf, tree)


class _Bits(NamedTuple):
    """Two arrays and not one more axis, which an exported program with a symbolic batch size could not undo."""

    high: jax.Array
    low: jax.Array


def pack(tree: Any) -> Any:
    """Hides each float64 in a pair of uint32, which a float32 program can carry without rounding it."""

    def hidden(leaf: jax.Array) -> Any:
        if leaf.dtype != np.float64:
            return leaf
        bits = lax.bitcast_convert_type(leaf, jnp.uint64)
        return _Bits((bits >> 32).astype(jnp.uint32), bits.astype(jnp.uint32))

    return jax.tree.map(hidden, tree)


def unpack(tree: Any) -> Any:
    def restored(node: Any) -> Any:
        if not isinstance(node, _Bits):
            return node
        return lax.bitcast_convert_type(node.high.astype(jnp.uint64) << 32 | node.low.astype(jnp.uint64), jnp.float64)

    return jax.tree.map(restored, tree, is_leaf=lambda node: isinstance(node, _Bits))
