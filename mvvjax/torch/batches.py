"""Leading batch axes, which broadcast as in PyTorch."""

import math
from collections.abc import Callable, Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import torch

from mvvjax.model import checks
from mvvjax.model.errors import InputError


def as_arrays(given: dict[str, Any], optional: Collection[str]) -> dict[str, Any]:
    """Tensors stay as they are. An optional one that is None is left out."""
    return {
        name: value if isinstance(value, torch.Tensor) else checks.numbers(name, value, allow_infinity=True)
        for name, value in given.items()
        if value is not None or name not in optional
    }


def over_batch(
    one: Callable[[dict[str, Any]], Any], arrays: dict[str, jax.Array], own_axes: dict[str, int], advice: str = ""
) -> Any:
    """`own_axes` says how many last axes of an array belong to one item. For any other array it is none."""
    batches = {name: array.shape[: max(array.ndim - own_axes.get(name, 0), 0)] for name, array in arrays.items()}
    try:
        batch = np.broadcast_shapes(*batches.values())
    except ValueError:
        shapes = ", ".join(f"{name} has {list(shape)}" for name, shape in batches.items() if shape)
        raise InputError(f"the batch axes do not broadcast: {shapes}{advice}") from None
    own = {name: array.shape[len(batches[name]) :] for name, array in arrays.items()}
    shared: dict[str, Any] = {
        name: array.reshape(own[name]) for name, array in arrays.items() if math.prod(batches[name]) == 1
    }
    items = {
        name: jnp.broadcast_to(array, batch + own[name]).reshape(math.prod(batch), *own[name])
        for name, array in arrays.items()
        if name not in shared
    }
    results = jax.vmap(lambda item: one(shared | item), axis_size=math.prod(batch))(items)
    return jax.tree.map(lambda result: result.reshape(batch + result.shape[1:]), results)
