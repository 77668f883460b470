"""Solves tasks on Dask. Tasks carry their data and results come back by wire, so workers need no shared disk."""

import itertools
import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import metadata
from typing import Any

from mvvjax.experiments.sweeps.outcome import Outcome
from mvvjax.experiments.sweeps.task import Task, solve_task
from mvvjax.model.errors import InputError

_LOOPBACK = "127.0.0.1"
_CONNECT_TIMEOUT_S = 10
_TASKS_PER_THREAD = 2
# A terminal sends Ctrl-C to the workers too. The command closes them, without a traceback from each.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"


@contextmanager
def connected(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of the user's `scheduler`, or of a new local cluster of `workers` processes."""
    try:
        import dask
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError("workers and scheduler need Dask: pip install 'mvvjax[dask]'") from None
    with ExitStack() as stack:
        target: Any = scheduler
        if scheduler is None:
            # A fork would copy JAX's threads in mid-step, and the folder's lock.
            stack.enter_context(dask.config.set({"distributed.worker.multiprocessing-method": "spawn"}))
            target = stack.enter_context(LocalCluster(n_workers=workers, **_local_settings()))
        try:
            client = Client(target, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"scheduler: cannot join {scheduler!r}: {error}") from None
        stack.callback(client.close)
        if scheduler is not None:
            _check_versions(client)
        yield client


def _check_versions(client: Any) -> None:
    own = metadata.version("mvvjax")
    found = client.run(metadata.version, "mvvjax", on_error="return")
    try:
        found[client.scheduler.address] = client.run_on_scheduler(metadata.version, "mvvjax")
    except metadata.PackageNotFoundError as error:
        found[client.scheduler.address] = error
    for address, version in found.items():
        if version != own:
            has = f"mvvjax {version}" if isinstance(version, str) else "no mvvjax"
            raise InputError(f"scheduler: {address} has {has}; install mvvjax {own} on the scheduler and every worker")


def _local_settings() -> dict[str, Any]:
    # Dask opens a health-check port even with the dashboard off, so that too gets a free port on the loopback.
    return {
        "host": _LOOPBACK,
        "scheduler_port": 0,
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
        "processes": True,
        "threads_per_worker": 1,
        "memory_limit": 0,
        "preload": [_IGNORE_CTRL_C],
        "silence_logs": logging.CRITICAL,
    }


def solve_on_cluster(client: Any, tasks: Iterator[Task]) -> Iterator[tuple[Task, list[Outcome]]]:
    """Yields tasks as they finish. Only a few are in flight, and Dask hands those of a dead worker to another."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker, as_completed

    finishing = as_completed(loop=client.loop)
    in_flight: dict[Any, Task] = {}
    try:
        while True:
            room = _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(in_flight)
            for task in itertools.islice(tasks, max(room, 0)):
                with warnings.catch_warnings():
                    # Data scattered beforehand, as Dask advises, would be lost with its worker.
                    warnings.filterwarnings("ignore", "Sending large graph")
                    future = client.submit(solve_task, task, pure=False)
                in_flight[future] = task
                finishing.add(future)
            if not in_flight:
                return
            future = next(finishing)
            yield in_flight.pop(future), future.result()
    except (KilledWorker, CancelledError) as error:
        cause = "workers keep dying, perhaps for want of memory" if isinstance(error, KilledWorker) else error
        raise OSError(f"the cluster failed ({cause}); finished work is kept, and the same command goes on") from None
