"""Runs a sweep, or what is left of it."""

import itertools
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from mvvjax.io.scenario.file import Source
from mvvjax.jaxtools.interrupts import reliable_ctrl_c
from mvvjax.jaxtools.programs import as_they_finish
from mvvjax.methods.table import OwnMethod
from mvvjax.model import checks
from mvvjax.model.errors import InputError
from mvvjax.model.printing import printed
from mvvjax.plots.sweep import draw_plots
from mvvjax.sweeps import cluster, tables
from mvvjax.sweeps.checked_points import unchanged_cell
from mvvjax.sweeps.chunks import Chunks, Missing
from mvvjax.sweeps.definition import CellFunction, Sweep
from mvvjax.sweeps.devices import local_threads
from mvvjax.sweeps.identity import settings_of
from mvvjax.sweeps.manifest import record_device
from mvvjax.sweeps.own_cells import OwnCells
from mvvjax.sweeps.pacing import Pacer
from mvvjax.sweeps.points import Cell
from mvvjax.sweeps.store import claimed
from mvvjax.sweeps.stored_points import own_cells_at
from mvvjax.sweeps.summary import summarise
from mvvjax.sweeps.sweep_file import read_sweep
from mvvjax.sweeps.task import Task, TaskResult, solve_task

DEFAULT_MEMORY_MB = 512
_MAX_WORKERS = 1024

Progress = Callable[[int, int], None]


@printed("folder", "computed", "reused", "summary")
class SweepResult(NamedTuple):
    """What `sweep` did.

    Attributes:
        folder: Where the tables and plots are.
        summary: The rows of summary.csv, as dictionaries.
        computed: How many rows of results.csv this call solved.
        reused: How many rows the folder already held.
    """

    folder: Path
    summary: list[dict[str, Any]]
    computed: int
    reused: int


def sweep(
    path: Source,
    out: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    methods: Mapping[str, OwnMethod] | None = None,
    cells: CellFunction | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    memory_mb: float = DEFAULT_MEMORY_MB,
    progress: Progress | None = None,
) -> SweepResult:
    """Runs several methods on the same random draws, at each point of a grid, and writes tables and plots.

    It solves only what the folder still lacks, so the same call goes on after a stop. Unproven rows of an earlier
    revision of a method are solved again, and the logger `mvvjax` says so. That logger also warns of inputs that may
    have been misread.

    Args:
        path: A scenario file with a `[sweep]` table, or its tables as a dictionary.
        out: The folder for the results.
        overrides: Values that replace the file's, by dotted key, such as `{"sweep.draws": 1000}`.
        methods: Your own methods, beside the file's: for each name, a function from a scenario to y [K, N], or to
            `(y, time_s, power_w)`. Stored rows are known by the name alone, so give a changed function a new one.
        cells: Your own function from the seed and a draw's number to that draw's `Scenario`. Only `[sweep]` is then
            needed: any other key, and each varied one, is set on top of every cell.
        workers: Starts a local Dask cluster of this many processes.
        scheduler: Joins the Dask scheduler at this address instead.
        memory_mb: What one batch of draws may take on each device, in megabytes.
        progress: Called with the rows done and the rows in all, first before any is solved.

    Returns:
        The folder, the rows of its summary, and how many rows were solved and reused. A draw that fails is a row too.

    Raises:
        InputError: For a bad file or argument, a folder that holds another sweep, or a cluster that cannot be used.
        OSError: If the disk or the cluster fails. Finished rows are kept.
    """
    folder, progress = checks.path("out", out), checks.optional_function("progress", progress)
    checked = read_sweep(path, overrides, methods, checks.optional_function("cells", cells))
    for remark in checked.remarks:
        logging.getLogger("mvvjax").warning(f"Check: {remark}")
    with Runner(workers, scheduler, memory_mb) as runner:
        return runner.run(checked, folder, progress)


class Runner(ExitStack):
    """Solves in this process or on Dask. A cluster starts when there is work for it, and ends with the `with` block."""

    def __init__(self, workers: int | None, scheduler: str | None, memory_mb: float) -> None:
        super().__init__()
        if workers is not None and scheduler is not None:
            raise InputError("workers starts a cluster and scheduler joins one; give only one of them")
        self._workers = None if workers is None else checks.whole_number("workers", workers, 1, _MAX_WORKERS)
        self._memory_mb = float(checks.amount("memory_mb", memory_mb, positive=True))
        if not isinstance(scheduler, str | None):
            raise InputError(f"scheduler: must be an address, such as tcp://HOST:8786, not {type(scheduler).__name__}")
        self._scheduler = scheduler
        self._is_local = workers is None and scheduler is None
        self._client: Any = None

    def run(
        self, checked: Sweep, folder: Path, progress: Progress | None, with_plots: bool = True, threads: int = 1
    ) -> SweepResult:
        """More `threads` finish a local sweep sooner, but they wait for one another, which inflates its `seconds`."""
        given, folder = folder, folder.absolute()  # a user's function may change the working directory
        with claimed(folder, checked) as (manifest, chunks):
            _tell_of_outdated_rows(checked, chunks)
            total, missing, progress = checked.spec.rows, chunks.missing(), progress or (lambda done, total: None)
            done = reused = total - sum(len(gap) for gaps in missing.values() for gap in gaps)

            def cell_at(point: int) -> Cell | OwnCells:
                return own_cells_at(folder, manifest, checked.spec.grid[point]) or unchanged_cell(checked, point)

            with reliable_ctrl_c():
                progress(done, total)
                for task, solved in self._solved(checked, missing, cell_at, threads):
                    draws, name = task.draws.numbers, task.method.name
                    chunks.add(task.point, name, draws, solved.rows, solved.labels, solved.lacked_memory)
                    record_device(folder, manifest, solved.device)
                    progress(done := done + len(draws), total)
            tables.write_results(folder, checked, manifest, chunks)
            summary = summarise(folder, checked.spec, manifest, chunks)
            tables.write_summary(folder, summary)
            if with_plots:
                draw_plots(folder, checked.spec.objective, settings_of(checked)["sweep"]["vary"], summary)
        folder = given if given.absolute() == folder else folder
        return SweepResult(folder, summary, total - reused, reused)

    def _solved(
        self, checked: Sweep, missing: Missing, cell_at: Callable[[int], Cell | OwnCells], threads: int
    ) -> Iterator[tuple[Task, TaskResult]]:
        if not any(missing.values()):
            return
        pacer = Pacer(checked, self._memory_mb, local_threads() if self._is_local else 1)
        for task, solved in self._solve(pacer.tasks(missing, cell_at), threads):
            pacer.record(task, solved)
            yield task, solved

    def _solve(self, tasks: Iterator[Task], threads: int) -> Iterator[tuple[Task, TaskResult]]:
        if self._is_local:
            return _solved_on(threads, tasks) if threads > 1 else _in_turn(tasks)
        if self._client is None:
            self._client = self.enter_context(cluster.connected(self._workers, self._scheduler))
        return cluster.solve_on_cluster(self._client, tasks)


def _in_turn(tasks: Iterator[Task]) -> Iterator[tuple[Task, TaskResult]]:
    """Runs batched tasks two at a time, so that one is prepared or stored while the other computes; others alone.

    So does a method's first task, of one draw, whose compilation would inflate the `seconds` of another.
    """
    for overlaps, alike in itertools.groupby(tasks, lambda task: task.is_batched and len(task.draws.numbers) > 1):
        yield from _solved_on(2 if overlaps else 1, alike)


def _solved_on(threads: int, tasks: Iterator[Task]) -> Iterator[tuple[Task, TaskResult]]:
    """One thread is the caller's own, where Ctrl-C reaches a search or a user's function."""
    return as_they_finish(solve_task, tasks, threads) if threads > 1 else ((task, solve_task(task)) for task in tasks)


def _tell_of_outdated_rows(checked: Sweep, chunks: Chunks) -> None:
    for method in checked.methods:
        if count := sum(chunks.outdated(point, method.name) for point in range(len(checked.points))):
            logging.getLogger("mvvjax").warning(
                f"Stored rows of {method.name} that are solved again, since it is now at revision {method.revision}: "
                f"{count:,}. Their old chunks are kept."
            )
