"""How work is laid out for a platform: the one place that chooses between a loop and whole arrays."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import jax
from jax import lax

FlatFunction = Callable[..., Sequence[jax.Array]]
T = TypeVar("T")

# Entries in a block of a table, and the least and most columns that keep a CPU's matrix products efficient. A GPU's
# block just fills it, which leaves many states several blocks, and so a sample to start on.
_CACHED_ENTRIES, _CACHED_WIDTHS, _DEVICE_ENTRIES = 2**14, (256, 512), 2**20
# A Newton step on a table of this size takes a CPU some milliseconds: ten times what launching its kernels would.
_SMALL_ENTRIES = 2**17


def loops_on(platform: str) -> bool:
    """A `vmap` runs every item for as many steps as the slowest needs, and a CPU has no idle lanes to repay that."""
    return platform == "cpu"


def device_for(step_entries: float) -> Any:
    """Where a plain call runs, from the entries that each of its steps works on. A GPU would mostly wait over few."""
    if step_entries <= _SMALL_ENTRIES and not loops_on(jax.default_backend()):
        with suppress(RuntimeError):  # the user has turned JAX's CPU backend off
            return jax.local_devices(backend="cpu")[0]
    return jax.default_device.value


def in_blocks_for_platform(function: Callable[[int], T], rows: int, columns: int) -> T:
    """`function` of the number of a table's columns to take at once: a cache's worth on a CPU, and many elsewhere."""

    def for_platform(platform: str) -> Callable[[], T]:
        width = _DEVICE_ENTRIES // rows
        if loops_on(platform):
            width = min(max(_CACHED_ENTRIES // rows, _CACHED_WIDTHS[0]), _CACHED_WIDTHS[1])
        return lambda: function(min(1 << width.bit_length() - 1, columns))

    return lax.platform_dependent(cpu=for_platform("cpu"), default=for_platform("accelerator"))


def over_batch(function: FlatFunction, depth: int, loop: bool) -> FlatFunction:
    """Maps over the first `depth` axes of every input. An axis of length 1 is shared by all items."""
    if not depth:
        return function
    inner = over_batch(function, depth - 1, loop)

    def batched(*inputs: jax.Array) -> Sequence[jax.Array]:
        shared = {place: value[0] for place, value in enumerate(inputs) if value.shape[0] == 1}
        mapped = {place: value for place, value in enumerate(inputs) if place not in shared}

        def one(item: dict[int, Any]) -> Sequence[jax.Array]:
            return inner(*((shared | item)[place] for place in range(len(inputs))))

        if not mapped:
            return [output[None] for output in one({})]
        return lax.map(one, mapped) if loop else jax.vmap(one)(mapped)

    return batched
