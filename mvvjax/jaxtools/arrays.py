"""Arrays that are NumPy float64 on the host and JAX tracers under a transformation, and pytrees of them."""

import copy
import dataclasses
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.tree_util import tree_leaves

T = TypeVar("T")

STATIC = {"static": True}
# Neither structure nor a leaf: JAX rebuilds the tree without it, and it then has its default.
ON_HOST = {"on_host": True}
_CONCRETE = (np.ndarray, np.generic, float)


def is_traced(*trees: Any) -> bool:
    # A solve asks this hundreds of times, mostly of NumPy's arrays, which need no flattening.
    for tree in trees:
        for leaf in () if isinstance(tree, _CONCRETE) else tree_leaves(tree):
            if isinstance(leaf, Tracer):
                return True
    return False


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` under a transformation, otherwise NumPy, which keeps float64 whatever JAX's settings are."""
    return jnp if is_traced(*arrays) else np


def own_copy(tree: T) -> T:
    """For a user's code, which may write into the arrays that it is given."""
    return jax.tree.map(lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else leaf, tree)


def unchecked(node: T, **changes: Any) -> T:
    """`dataclasses.replace`, for values that are known to be right."""
    node = copy.copy(node)
    vars(node).update(changes)
    return node


def pytree(cls: type[T]) -> type[T]:
    """Registers a dataclass as a pytree. Fields with `STATIC` metadata are structure, and most others leaves.

    Rebuilding skips `__post_init__`, because JAX rebuilds trees from batches and placeholders.
    """
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    static = [field.name for field in fields if field.metadata.get("static")]
    dynamic = [field.name for field in fields if not field.metadata.keys() & {*STATIC, *ON_HOST}]
    keys = [jax.tree_util.GetAttrKey(name) for name in dynamic]

    def flatten(node: T) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(node, name) for name in dynamic], tuple(getattr(node, name) for name in static)

    def flatten_with_keys(node: T) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        children, structure = flatten(node)
        return list(zip(keys, children, strict=True)), structure

    def unflatten(structure: tuple[Any, ...], children: Any) -> T:
        node = object.__new__(cls)
        vars(node).update(zip(static, structure, strict=True))
        vars(node).update(zip(dynamic, children, strict=True))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    return cls
