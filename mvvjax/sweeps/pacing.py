"""Cuts the missing draws into tasks of a few seconds each, so that a crash loses little and files stay few."""

import dataclasses
import heapq
from collections.abc import Callable, Iterator

from mvvjax.methods.table import Method
from mvvjax.sweeps.chunks import Missing
from mvvjax.sweeps.definition import Sweep
from mvvjax.sweeps.own_cells import OwnCells
from mvvjax.sweeps.points import Cell
from mvvjax.sweeps.task import Task, TaskResult

_TARGET_S = 2.0
_MAX_DRAWS = 4096
# One quick draw says little about the next hundred.
_MAX_GROWTH = 16


class Pacer:
    """Sizes each task from the last one finished for the same point and method."""

    def __init__(self, sweep: Sweep, memory_mb: float, threads: int) -> None:
        self._sweep, self._memory_mb, self._threads = sweep, memory_mb, threads
        self._sizes: dict[tuple[int, str], int] = {}
        self._first_sizes: dict[str, int] = {}  # of a new point: a GPU takes as long for one draw as for a full batch

    def tasks(self, missing: Missing, cell_at: Callable[[int], Cell | OwnCells]) -> Iterator[Task]:
        for point in range(len(self._sweep.points)):
            if not any(missing[point, method.name] for method in self._sweep.methods):
                continue
            cell = cell_at(point)
            # Quick and slow methods advance together, which keeps the estimate of the time left steady.
            by_method = [self._cut(point, cell, method, missing[point, method.name]) for method in self._sweep.methods]
            yield from heapq.merge(*by_method, key=lambda task: task.draws.numbers.start)

    def record(self, task: Task, result: TaskResult) -> None:
        seconds, full = max(result.rows.seconds.sum(), _TARGET_S / _MAX_GROWTH), result.full_draws
        size = min(int(len(task.draws.numbers) * _TARGET_S / seconds), _MAX_DRAWS)
        self._sizes[task.point, task.method.name] = max(size // full, 1) * full
        self._first_sizes[task.method.name] = full

    def _cut(self, point: int, cell: Cell | OwnCells, method: Method, gaps: list[range]) -> Iterator[Task]:
        # Without its grid, which a worker has no use for.
        spec = dataclasses.replace(self._sweep.spec, vary={})
        for gap in gaps:
            while gap:
                size = self._sizes.get((point, method.name), self._first_sizes.get(method.name, 1))
                draws, gap = gap[:size], gap[size:]
                yield Task(point, method, cell.draws(draws), spec, self._memory_mb, self._threads)
