"""Solves batches of draws in one compiled call, sharded over the local devices."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from mvvjax.experiments.sweeps.timing import timed
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution
from mvvjax.solve import solve

_MAX_WIDTH = 256
# A generous count of the float64 tables, each states x (views + users), that one allocation keeps alive.
_TABLES_PER_ALLOCATION = 24
_WITHOUT_ARRAYS: dict[str, Any] = dict.fromkeys(("y", "gains", "probabilities", "time_s", "power_w", "multipliers"))


def batch_width(scenario: Scenario, method: str, memory_mb: float) -> int:
    """Draws for each device in one call. It does not depend on the number of draws, so a scenario compiles once."""
    allocations = 1 if method in ("fixed", "server") else scenario.solver.restarts
    entries = len(scenario.channel.gains) * (scenario.grid.size + scenario.users)
    draw_mb = 8 * _TABLES_PER_ALLOCATION * allocations * entries / 2**20
    return int(np.clip(memory_mb / draw_mb, 1, _MAX_WIDTH))


def smallest_full_batch(scenario: Scenario, method: str, memory_mb: float) -> int:
    """The fewest draws that leave no device idle and waste no work on padding."""
    return jax.local_device_count() * (1 if _prefers_loop() else batch_width(scenario, method, memory_mb))


def solve_batches(
    scenario: Scenario, objective: str, method: str, requests: np.ndarray, memory_mb: float
) -> Iterator[tuple[Solution, float]]:
    """Each draw's solution and its share of the batch's seconds. Its large arrays stay on the device."""
    devices, width = jax.local_device_count(), batch_width(scenario, method, memory_mb)
    sharded = _sharded_solve(objective, method, _prefers_loop())

    def run(batch: np.ndarray) -> Solution:
        # Draws are dealt round the devices like cards, so that a short batch still uses them all.
        place = np.arange(devices * width).reshape(width, devices).T.ravel()
        with jax.enable_x64():
            return jax.device_get(sharded(scenario, batch[place % len(batch)], place < len(batch)))

    for start in range(0, len(requests), devices * width):
        batch = requests[start : start + devices * width]
        solutions, seconds = timed(functools.partial(run, batch))
        leaves, structure = jax.tree.flatten(solutions)
        for draw in range(len(batch)):
            row = draw % devices * width + draw // devices
            yield jax.tree.unflatten(structure, [leaf[row] for leaf in leaves]), seconds / len(batch)


def _prefers_loop() -> bool:
    """On a CPU a vmap runs every draw for as many steps as the slowest needs, and has no idle lanes to repay that."""
    return jax.default_backend() == "cpu"


@functools.cache
def _sharded_solve(objective: str, method: str, loop: bool) -> Callable[..., Solution]:
    @jax.jit
    def one_draw(scenario: Scenario, requests: jax.Array) -> Solution:
        solution = solve(scenario.replace(requests=requests), objective, method)
        return dataclasses.replace(solution, **_WITHOUT_ARRAYS)

    def one_device(scenario: Scenario, requests: jax.Array, is_real: jax.Array) -> Solution:
        solve_draw = functools.partial(one_draw, scenario)
        if not loop:
            return jax.vmap(solve_draw)(requests)

        def fill_row(row: jax.Array, solutions: Solution) -> Solution:
            return jax.tree.map(lambda rows, new: rows.at[row].set(new), solutions, solve_draw(requests[row]))

        shapes = jax.eval_shape(solve_draw, requests[0])
        blank = jax.tree.map(lambda leaf: jnp.zeros((len(requests), *leaf.shape), leaf.dtype), shapes)
        return jax.lax.fori_loop(0, is_real.sum(), fill_row, blank)  # the padding comes last, and is never solved

    split = PartitionSpec("draws")
    mesh = Mesh(np.array(jax.local_devices()), ("draws",))
    return jax.jit(
        jax.shard_map(one_device, mesh=mesh, in_specs=(PartitionSpec(), split, split), out_specs=split, check_vma=False)
    )
