"""Cuts the missing draws into tasks of a few seconds each, so that a crash loses little and files stay few."""

import dataclasses
import heapq
from collections.abc import Iterator, Mapping

from mvvjax.methods.table import Method
from mvvjax.sweeps import devices
from mvvjax.sweeps.definition import Sweep
from mvvjax.sweeps.points import Cell
from mvvjax.sweeps.row import Row
from mvvjax.sweeps.sweep_file import unchanged_cell
from mvvjax.sweeps.task import Task

_TARGET_S = 2.0
_MAX_DRAWS = 512
# One quick draw says little about the next hundred.
_MAX_GROWTH = 16


class Pacer:
    """Sizes each task from the last one finished for the same point and method."""

    def __init__(self, sweep: Sweep, memory_mb: float, fill_local_devices: bool) -> None:
        self._sweep, self._memory_mb, self._fill_local_devices = sweep, memory_mb, fill_local_devices
        self._sizes: dict[tuple[int, str], int] = {}

    def tasks(self, missing: Mapping[tuple[int, str], list[range]]) -> Iterator[Task]:
        for point in range(len(self._sweep.points)):
            if not any(missing[point, method.name] for method in self._sweep.methods):
                continue
            cell = unchanged_cell(self._sweep, point)
            # Quick and slow methods advance together, which keeps the estimate of the time left steady.
            by_method = [self._cut(point, cell, method, missing[point, method.name]) for method in self._sweep.methods]
            yield from heapq.merge(*by_method, key=lambda task: task.draws.numbers.start)

    def record(self, task: Task, rows: list[Row]) -> None:
        seconds = max(sum(row.seconds for row in rows), _TARGET_S / _MAX_GROWTH)
        self._sizes[task.point, task.method.name] = min(int(len(rows) * _TARGET_S / seconds), _MAX_DRAWS)

    def _cut(self, point: int, cell: Cell, method: Method, gaps: list[range]) -> Iterator[Task]:
        # Without its grid, which a worker has no use for.
        spec, unit = dataclasses.replace(self._sweep.spec, vary={}), 1
        threads = devices.local_threads() if self._fill_local_devices else 1
        if gaps and self._fill_local_devices and spec.batch and devices.batches(method, spec.draws):
            unit = devices.smallest_full_batch(cell.scenario, method, self._memory_mb)
        for gap in gaps:
            while gap:
                size = max(self._sizes.get((point, method.name), 0) // unit, 1) * unit
                draws, gap = gap[:size], gap[size:]
                yield Task(point, method, cell.draws(draws), spec, self._memory_mb, threads)
