"""Arrays on a mesh of devices. One problem is always solved on one device; only batches are split."""

from collections.abc import Sequence
from typing import Any

import jax
from jax import lax
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec


def without_mesh() -> Any:
    return jax.sharding.use_abstract_mesh(AbstractMesh((), ()))


def whole(array: jax.Array) -> jax.Array:
    """Gathers an array that is split over an explicit mesh. The axes of an enclosing `vmap` stay split."""
    sharding = jax.typeof(array).sharding
    return jax.reshard(array, NamedSharding(sharding.mesh, PartitionSpec())) if any(sharding.spec) else array


def varying_alike(arrays: Sequence[Any]) -> list[Any]:
    """Under `shard_map`, marks all as differing between devices if any does.

    The mark's transpose is the sum over devices, which gives a shared parameter its whole gradient.
    """
    own_axes = [jax.typeof(array).manual_axis_type.varying for array in arrays]
    every_axis = frozenset().union(*own_axes)
    return [
        lax.pcast(array, tuple(every_axis - axes), to="varying") for array, axes in zip(arrays, own_axes, strict=True)
    ]


def batch_split(types: Sequence[Any], depth: int) -> tuple[Any, ...]:
    """The explicit mesh axes, or None, that each of the first `depth` axes is split over."""
    return tuple(next(filter(None, (each.sharding.spec[axis] for each in types)), None) for axis in range(depth))
