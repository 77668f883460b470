"""Solves batches of draws in one compiled call, sharded over the local devices."""

import functools
import math
import os
import threading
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
from mvvjax.jaxtools.programs import as_they_finish, memory_bytes, run_in
from mvvjax.methods.table import Method
from mvvjax.model.scenario import Scenario, link_in
from mvvjax.selection.menus.line import widest_window
from mvvjax.sweeps.definition import SweepSpec
from mvvjax.sweeps.draws import Draw, Draws
from mvvjax.sweeps.labels import Labels, labels_of
from mvvjax.sweeps.rows import Figures, Rows, figures_of, rows_of
from mvvjax.sweeps.timing import timed

# A CPU's batch is a loop, which gains nothing from more draws than hide the cost of a call.
_LOOP_WIDTH = 256
# Beyond this, the Python between the batches is what takes the time. `--workers` goes further.
_MOST_THREADS = 8
# With fewer draws at a point, compiling takes longer than all that a batch of single allocations would save.
SHORT_SWEEP_DRAWS = 1000
# For a first guess at a draw's memory: the float64 tables, each states x (views + users), that it keeps alive.
_TABLES_PER_DRAW = 16

_Shared = tuple[Scenario, AllocatorConfig | None]


def batches(method: Method, draws: int) -> bool:
    """A batch is one more program to compile, which must be repaid. A user's function may be neither pure nor JAX."""
    return method.traceable and not method.proposes and (draws >= SHORT_SWEEP_DRAWS or not _gains_little(method))


def _gains_little(method: Method) -> bool:
    """A compiled method that is asked a narrower problem has only one selection to allocate."""
    return method.restricts is not None and _loops()


def _loops() -> bool:
    return batching.loops_on(jax.default_backend())


def local_threads() -> int:
    """How many batches can run at once. On one CPU device a batch is a loop, which leaves the other cores idle."""
    return usable_threads() if jax.local_device_count() == 1 and _loops() else 1


def usable_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_THREADS)


@functools.cache
def _turns(threads: int) -> threading.Semaphore:
    """A batch waits here once it is prepared, so the device holds no more of them, and `seconds` count no queue."""
    return threading.Semaphore(threads)


def widest_within(memory_mb: float, guess: float, most: int, bytes_at: Callable[[int], int]) -> int:
    """A power of two that fits, or 1. Each width that is asked about must be compiled, so few are."""

    def rounded(width: float) -> int:
        return min(1 << max(int(width), 1).bit_length() - 1, most)

    def in_proportion(width: int) -> int:
        return rounded(width * memory_mb * 2**20 / bytes_at(width))

    width = in_proportion(rounded(guess))
    while (fitting := in_proportion(width)) < width:
        width = fitting
    return width


class Batches:
    """One method's compiled program at one point. `width` is the draws for each device in one call."""

    def __init__(self, draws: Draws, spec: SweepSpec, method: Method, memory_mb: float) -> None:
        scenario, self._draws, self._devices = draws.scenario, draws, jax.local_device_count()
        self._static: dict[str, Any] = {"objective": spec.objective, "method": method, "keep": tuple(spec.keep)}
        # As in a plain call, so that a long sweep's rows are those of a short one. The DC loop magnifies a last bit.
        if method.runs_restarts:
            options, config = SHORT_SUMS, None
            self._static["window"] = widest_window(scenario, spec.objective)
        else:
            options = compiler_options_for(scenario.users, len(scenario.channel.gains))
            config = config_as_plain(scenario.solver, link_in(scenario), scenario.rate_bps)
        self._static |= {"compiler_options": options, "step_entries": math.inf}
        self._shared = scenario, config

        guess = memory_mb / _guessed_draw_mb(scenario, method)
        if _loops():
            self.width = int(np.clip(guess, 1, _LOOP_WIDTH))
        else:
            most = 1 << (math.ceil(spec.draws / self._devices) - 1).bit_length()
            self.width = widest_within(memory_mb, guess, most, self.bytes_at)

    @property
    def full_draws(self) -> int:
        """The fewest that leave no device idle and waste no work on padding, which a loop skips."""
        return self._devices * (1 if _loops() else self.width)

    def bytes_at(self, width: int) -> int:
        one, lanes = self._draws.part(0, 1).stacked(), self._devices * width
        items = jax.tree.map(lambda each: np.broadcast_to(each, (lanes, *each.shape[1:])), one)
        return memory_bytes("float64", _solve_sharded, self._shared, items, np.ones(lanes, bool), **self._static)

    def solved(self, threads: int) -> list[tuple[Rows, Labels]]:
        """In order. Beside a GPU, one more thread prepares the next batch while one runs."""
        count = len(self._draws.numbers)
        size = min(self._devices * self.width, math.ceil(count / threads))
        parts: Iterator[Draws] = (self._draws.part(start, size) for start in range(0, count, size))
        finished = as_they_finish(self._solve, parts, threads + (not _loops()))
        return [result for _, result in sorted(finished, key=lambda each: each[0].numbers.start)]

    def _solve(self, batch: Draws) -> tuple[Rows, Labels]:
        # Draws are dealt round the devices like cards, so that a short batch still uses them all.
        count, place = len(batch.numbers), np.arange(self._devices * self.width).reshape(-1, self._devices).T.ravel()
        items = jax.tree.map(lambda each: each[place % count], batch.stacked())
        call = functools.partial(run_in, "float64", _solve_sharded, self._shared, items, place < count, **self._static)
        with _turns(local_threads()):
            results, seconds = timed(call)
        lanes = np.argsort(place)[:count]
        figures, labels = jax.tree.map(lambda each: each[lanes], results)
        return rows_of(batch.numbers, batch.scenario.users, figures, seconds / count), labels


def _guessed_draw_mb(scenario: Scenario, method: Method) -> float:
    allocations = scenario.solver.restarts if method.runs_restarts else 1
    users, views = scenario.users, scenario.grid.size
    entries = len(scenario.channel.gains) * (views + users) + users * views + scenario.solver.stages
    return 8 * _TABLES_PER_DRAW * allocations * entries / 2**20


def _solve_draw(shared: _Shared, draw: Draw, keep: tuple[str, ...], **request: Any) -> tuple[Figures, Labels]:
    solution = solve_with(draw.applied_to(shared[0]), config=shared[1], **request)
    return figures_of(solution), labels_of(solution, keep)


def _solve_sharded(shared: _Shared, items: Draw, is_real: jax.Array, **request: Any) -> tuple[Figures, Labels]:
    mesh, split = Mesh(np.array(jax.local_devices()), ("draws",)), PartitionSpec("draws")
    one_device: Callable[..., Any] = functools.partial(solve_each, _solve_draw, **request)
    sharded = jax.shard_map(one_device, mesh=mesh, in_specs=(PartitionSpec(), split, split), out_specs=split)
    return sharded(shared, items, is_real)
