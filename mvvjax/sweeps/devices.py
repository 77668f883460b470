"""Solves batches of draws in one compiled call, sharded over the local devices."""

import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from mvvjax.allocation import AllocatorConfig, compiler_options_for, config_as_plain
from mvvjax.api import solve_with
from mvvjax.jaxtools import batching
from mvvjax.jaxtools.compiler_options import SHORT_SUMS
from mvvjax.jaxtools.primitive import solve_each
from mvvjax.jaxtools.programs import run_in, side_by_side
from mvvjax.methods.table import Method
from mvvjax.model.scenario import Scenario, link_in, may_be_left_out
from mvvjax.model.solution import Solution
from mvvjax.selection.menus.line import widest_window
from mvvjax.sweeps.definition import SweepSpec
from mvvjax.sweeps.draws import Draws, with_draw
from mvvjax.sweeps.timing import timed

# Enough to fill a GPU with small problems, and soon done on a CPU.
_MAX_WIDTH = 256
# Beyond this, the Python between the batches is what takes the time. `--workers` goes further.
_MOST_THREADS = 8
# With fewer draws at a point, compiling takes longer than all that a batch of single allocations would save.
SHORT_SWEEP_DRAWS = 1000
# A generous count of the float64 tables, each states x (views + users), that one allocation keeps alive.
_TABLES_PER_ALLOCATION = 24
_ARRAYS = ("y", "gains", "probabilities", "time_s", "power_w", "multipliers")

_Shared = tuple[Scenario, AllocatorConfig | None]


def batches(method: Method, draws: int) -> bool:
    """A batch is one more program to compile, which must be repaid. A user's function may be neither pure nor JAX."""
    return method.traceable and not method.proposes and (draws >= SHORT_SWEEP_DRAWS or not _gains_little(method))


def _gains_little(method: Method) -> bool:
    """A compiled method that is asked a narrower problem has only one selection to allocate."""
    return method.restricts is not None and batching.loops_on(jax.default_backend())


def batch_width(scenario: Scenario, method: Method, memory_mb: float) -> int:
    """Draws for each device in one call. It does not depend on the number of draws, so a scenario compiles once."""
    allocations = scenario.solver.restarts if method.runs_restarts else 1
    users, views = scenario.users, scenario.grid.size
    entries = len(scenario.channel.gains) * (views + users) + users * views + scenario.solver.stages
    draw_mb = 8 * _TABLES_PER_ALLOCATION * allocations * entries / 2**20
    return int(np.clip(memory_mb / draw_mb, 1, _MAX_WIDTH))


def smallest_full_batch(scenario: Scenario, method: Method, memory_mb: float) -> int:
    """The fewest draws that leave no device idle and waste no work on padding."""
    skips_padding = batching.loops_on(jax.default_backend())
    return jax.local_device_count() * (1 if skips_padding else batch_width(scenario, method, memory_mb))


def local_threads() -> int:
    """How many batches to run at once. On one CPU device a batch is a loop, which leaves the other cores idle."""
    if jax.local_device_count() > 1 or not batching.loops_on(jax.default_backend()):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_THREADS)


def solve_batches(
    draws: Draws, spec: SweepSpec, method: Method, memory_mb: float, threads: int
) -> Iterator[tuple[Solution, float]]:
    """Each draw's solution and its share of the batch's seconds. Large arrays that are not kept stay on the device."""
    scenario = draws.scenario
    request: dict[str, Any] = {"objective": spec.objective, "method": method, "keep": tuple(spec.keep)}
    if may_be_left_out(scenario, None) is not None:
        request["keep"] += ("y",)
    devices, width = jax.local_device_count(), batch_width(scenario, method, memory_mb)
    options = compiler_options_for(scenario.users, len(scenario.channel.gains))
    if method.runs_restarts:
        options = SHORT_SUMS  # the DC loop magnifies a last bit, so it is compiled as in a plain call
        request["window"] = widest_window(scenario, spec.objective)
    # So that a long sweep's rows are those of a short one, which makes plain calls.
    config = config_as_plain(scenario.solver, link_in(scenario), scenario.rate_bps) if _gains_little(method) else None

    # Draws are dealt round the devices like cards, so that a short batch still uses them all.
    place = np.arange(devices * width).reshape(width, devices).T.ravel()

    def solved(batch: Draws) -> list[tuple[Solution, float]]:
        count, gains = len(batch.numbers), batch.gains()
        items = batch.requests[place % count], None if gains is None else gains[place % count]
        arguments = "float64", _solve_sharded, (scenario, config), items, place < count
        solutions, seconds = timed(functools.partial(run_in, *arguments, **request, compiler_options=options))
        leaves, structure = jax.tree.flatten(solutions)
        rows = (draw % devices * width + draw // devices for draw in range(count))
        return [(jax.tree.unflatten(structure, [leaf[row] for leaf in leaves]), seconds / count) for row in rows]

    size = min(devices * width, math.ceil(len(draws.numbers) / threads))
    calls = [functools.partial(solved, draws.part(start, size)) for start in range(0, len(draws.numbers), size)]
    for first in range(0, len(calls), threads):
        yield from itertools.chain.from_iterable(side_by_side(calls[first : first + threads]))


def _solve_draw(shared: _Shared, item: Any, keep: tuple[str, ...], **request: Any) -> Solution:
    left_out: dict[str, Any] = {name: None for name in _ARRAYS if name not in keep}
    return dataclasses.replace(solve_with(with_draw(shared[0], *item), config=shared[1], **request), **left_out)


def _solve_sharded(shared: _Shared, items: Any, is_real: jax.Array, **request: Any) -> Solution:
    mesh, split = Mesh(np.array(jax.local_devices()), ("draws",)), PartitionSpec("draws")
    one_device: Callable[..., Solution] = functools.partial(solve_each, _solve_draw, **request)
    sharded = jax.shard_map(one_device, mesh=mesh, in_specs=(PartitionSpec(), split, split), out_specs=split)
    return sharded(shared, items, is_real)
