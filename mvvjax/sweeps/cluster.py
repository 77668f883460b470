"""Solves tasks on Dask. Tasks carry their data and results come back by wire, so workers need no shared disk."""

import itertools
import pickle
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import metadata
from typing import Any

from mvvjax.io.compilation_cache import enable_cache, own_cache_folder
from mvvjax.jaxtools.clock import Deadline
from mvvjax.model.errors import InputError
from mvvjax.sweeps.local_cluster import local_cluster
from mvvjax.sweeps.task import Task, TaskResult, solve_task

_CONNECT_TIMEOUT_S = 10
_TASKS_PER_THREAD = 2
_POLL_S = 0.5
_PATIENCE_KEY, _PATIENCE_S = "distributed.scheduler.no-workers-timeout", 20
# Another version can round differently, and a folder's manifest records those of the command alone.
_SAME_VERSIONS = ("mvvjax", "jax", "jaxlib")
_KEPT = "finished work is kept, and the same command goes on"


@contextmanager
def connected(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of the user's `scheduler`, or of a new local cluster of `workers` processes."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('workers and scheduler need Dask: pip install "dask[distributed]"') from None
    with ExitStack() as stack:
        target = scheduler if workers is None else stack.enter_context(local_cluster(workers))
        try:
            client = Client(target, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"scheduler: cannot join {scheduler!r}: {error}") from None
        stack.callback(client.close)
        if scheduler is not None:
            _check_scheduler(client)
        elif folder := own_cache_folder():
            client.run(enable_cache, folder)
        yield client


def _check_scheduler(client: Any) -> None:
    try:
        found = client.run_on_scheduler(metadata.version, "mvvjax")
    except metadata.PackageNotFoundError:
        found = None
    _check_version(client.scheduler.address, "mvvjax", found)


def _check_workers(client: Any, addresses: set[str]) -> None:
    """A worker that has left is passed over."""
    for package in _SAME_VERSIONS if addresses else ():
        for address, found in client.run(metadata.version, package, workers=list(addresses), on_error="return").items():
            if not isinstance(found, OSError):
                _check_version(address, package, found)


def _check_version(address: str, package: str, found: Any) -> None:
    if found != (own := metadata.version(package)):
        has = f"{package} {found}" if isinstance(found, str) else f"no {package}"
        raise InputError(f"scheduler: {address} has {has}; install {package} {own} there, as on this machine")


def solve_on_cluster(client: Any, tasks: Iterator[Task]) -> Iterator[tuple[Task, TaskResult]]:
    """Yields tasks as they finish. Only a few are in flight, and Dask hands those of a dead worker to another."""
    from concurrent.futures import CancelledError

    from distributed.scheduler import KilledWorker, NoValidWorkerError, NoWorkerError

    in_flight: dict[Any, Task] = {}
    watch, news = _WorkerWatch(client), threading.Event()
    try:
        while True:
            news.clear()
            # Before the workers are checked, so that no row comes from one that has only just joined.
            finished = [future for future in in_flight if future.done()]
            threads = watch.count_threads()
            for future in finished:
                yield in_flight.pop(future), future.result()
            # Even with no workers, since a cluster that adapts starts them only for tasks.
            room = _TASKS_PER_THREAD * max(threads, 1) - len(in_flight)
            for task in itertools.islice(tasks, max(room, 0)):
                with warnings.catch_warnings():
                    # Data scattered beforehand, as Dask advises, would be lost with its worker.
                    warnings.filterwarnings("ignore", "Sending large graph")
                    future = client.submit(_solve_sealed, _sealed(task), pure=False)
                in_flight[future] = task
                future.add_done_callback(lambda _: news.set())
            if not in_flight:
                return
            news.wait(_POLL_S)
    except (KilledWorker, NoWorkerError, NoValidWorkerError, CancelledError) as error:
        cause = "workers keep dying, perhaps for want of memory" if isinstance(error, KilledWorker) else error
        raise OSError(f"the cluster failed ({cause}); {_KEPT}") from None


def _sealed(task: Task) -> bytes:
    """As bytes, so that only the workers need what a user's own method imports."""
    import cloudpickle

    try:
        return cloudpickle.dumps(task)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(f"methods: {task.method.name!r} cannot be sent to a worker: {error}") from None


def _solve_sealed(task: bytes) -> TaskResult:
    return solve_task(pickle.loads(task))


class _WorkerWatch:
    """Checks each worker that joins, and gives up on a cluster that stays empty."""

    def __init__(self, client: Any) -> None:
        import dask
        from dask.utils import parse_timedelta

        self._client, self._checked = client, set[str]()
        self._patience_s = parse_timedelta(dask.config.get(_PATIENCE_KEY, None) or _PATIENCE_S)
        self._empty_until = Deadline(self._patience_s)

    def count_threads(self) -> int:
        """The workers' threads."""
        threads = self._client.nthreads()
        _check_workers(self._client, threads.keys() - self._checked)
        self._checked |= threads.keys()
        if threads:
            self._empty_until = Deadline(self._patience_s)
        elif self._empty_until.left_s <= 0:
            raise InputError(
                f"scheduler: {self._client.scheduler.address} has had no workers for {self._patience_s:g} s; start "
                f"some, or set Dask's {_PATIENCE_KEY} to wait longer; {_KEPT}"
            )
        return sum(threads.values())
