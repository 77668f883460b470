"""How a batch of solves runs: the one place that chooses between a loop and `vmap`."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import lax

FlatFunction = Callable[..., Sequence[jax.Array]]


def loops_on(platform: str) -> bool:
    """A `vmap` runs every item for as many steps as the slowest needs, and a CPU has no idle lanes to repay that."""
    return platform == "cpu"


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
