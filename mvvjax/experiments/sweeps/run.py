"""Runs a sweep, or what is left of it."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from mvvjax.experiments.sweeps import cluster, tables
from mvvjax.experiments.sweeps.chunks import Chunks
from mvvjax.experiments.sweeps.definition import Sweep
from mvvjax.experiments.sweeps.manifest import describe, plan_of
from mvvjax.experiments.sweeps.outcome import Outcome
from mvvjax.experiments.sweeps.pacing import Pacer
from mvvjax.experiments.sweeps.plots import draw_plots
from mvvjax.experiments.sweeps.store import claimed
from mvvjax.experiments.sweeps.sweep_file import load_sweep
from mvvjax.experiments.sweeps.task import Task, solve_task
from mvvjax.jaxtools.interrupts import reliable_ctrl_c
from mvvjax.model import checks
from mvvjax.model.errors import InputError

DEFAULT_MEMORY_MB = 512
_MAX_WORKERS = 1024

Progress = Callable[[int, int], None]


class SweepResult(NamedTuple):
    """`summary` holds the rows of summary.csv. Of the rows of results.csv, this call solved `computed`."""

    folder: Path
    summary: list[dict[str, Any]]
    computed: int
    reused: int


def sweep(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    memory_mb: float = DEFAULT_MEMORY_MB,
    progress: Progress | None = None,
) -> SweepResult:
    """Solves what the folder `out` still lacks of the sweep file at `path`, and writes its tables and plots there.

    Args:
        overrides: Values that replace the file's, by dotted key, such as `{"sweep.draws": 1000}`.
        workers: Starts a local Dask cluster of this many processes.
        scheduler: Joins the Dask scheduler at this address instead.
        memory_mb: Roughly what one batch of draws may take on each device.
        progress: Called with the rows done and the rows in all, first before any is solved.
    """
    checked = load_sweep(Path(path), overrides or {})
    with Runner(workers, scheduler, memory_mb) as runner:
        return runner.run(checked, Path(out), progress)


class Runner(ExitStack):
    """Solves in this process or on Dask. A cluster starts when there is work for it, and ends with the `with` block."""

    def __init__(self, workers: int | None, scheduler: str | None, memory_mb: float) -> None:
        super().__init__()
        if workers is not None and scheduler is not None:
            raise InputError("workers starts a cluster and scheduler joins one; give only one of them")
        self._workers = None if workers is None else checks.whole_number("workers", workers, 1, _MAX_WORKERS)
        self._memory_mb = float(checks.amount("memory_mb", memory_mb, positive=True))
        self._scheduler = scheduler
        self._is_local = workers is None and scheduler is None
        self._client: Any = None

    def run(self, checked: Sweep, folder: Path, progress: Progress | None, with_plots: bool = True) -> SweepResult:
        manifest = describe(checked)
        with claimed(folder, manifest) as chunks:
            computed = self._fill(checked, chunks, progress or (lambda done, total: None))
            tables.write_results(folder, checked.plan, checked.points, chunks)
            summary = tables.summarise(checked.plan, chunks)
            tables.write_summary(folder, summary)
            if with_plots:
                draw_plots(folder, plan_of(manifest), summary)
        return SweepResult(folder, summary, computed, checked.plan.rows - computed)

    def _fill(self, checked: Sweep, chunks: Chunks, progress: Progress) -> int:
        """Solves and stores the missing rows, and returns their number."""
        plan, total = checked.plan, checked.plan.rows
        missing = chunks.missing_from(plan)
        left = to_compute = sum(len(gap) for gaps in missing.values() for gap in gaps)
        progress(total - left, total)
        if not left:
            return 0
        pacer = Pacer(checked, self._memory_mb, fill_local_devices=self._is_local)
        with reliable_ctrl_c():
            for task, outcomes in self._solve(pacer.tasks(missing)):
                chunks.add(task.point, task.method, task.draws, outcomes)
                pacer.record(task, outcomes)
                left -= len(outcomes)
                progress(total - left, total)
        return to_compute

    def _solve(self, tasks: Iterator[Task]) -> Iterator[tuple[Task, list[Outcome]]]:
        if self._is_local:
            return ((task, solve_task(task)) for task in tasks)
        if self._client is None:
            self._client = self.enter_context(cluster.connected(self._workers, self._scheduler))
        return cluster.solve_on_cluster(self._client, tasks)
