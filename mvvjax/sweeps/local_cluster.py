"""Starts and stops the Dask workers of one sweep on this machine."""

import logging
import multiprocessing
import os
import signal
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from mvvjax.jaxtools.interrupts import ctrl_c_held_back
from mvvjax.model.errors import InputError

_LOOPBACK = "127.0.0.1"
# A worker has the first to leave by itself, and the system has the second to end a killed one.
_DISMISS_S, _REAP_S = 0.1, 60
# A terminal sends Ctrl-C to the workers too. The command closes them, without a traceback from each.
_WORKER_START = """
import os, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
def dask_setup(worker):
    os.environ.update({environments!r}[worker.name])
"""


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    import dask
    from distributed import LocalCluster

    _check_spawning()
    with ExitStack() as stack:
        stack.enter_context(_variables_restored(dask.config.get("distributed.nanny.pre-spawn-environ")))
        # A fork would copy JAX's threads in mid-step, and the folder's lock.
        stack.enter_context(dask.config.set({"distributed.worker.multiprocessing-method": "spawn"}))
        # A cluster that is stopped while it starts cannot be closed.
        with ctrl_c_held_back():
            try:
                cluster = stack.enter_context(LocalCluster(n_workers=workers, **_local_settings(workers)))
            except RuntimeError as error:
                raise OSError(f"workers: could not start: {error}") from error
            stack.callback(cluster.sync, _dismiss, list(cluster.workers.values()))
        yield cluster


def _check_spawning() -> None:
    """Some versions of Dask would start a failing worker again for ever."""
    if multiprocessing.current_process().daemon:
        raise InputError(
            "workers: a daemon process, such as one of a multiprocessing.Pool, cannot start any; leave out workers, "
            "or use a concurrent.futures.ProcessPoolExecutor"
        )
    trial = multiprocessing.get_context("spawn").Process(daemon=True)
    trial.start()
    trial.join()
    if trial.exitcode:
        raise InputError(
            'workers: each imports your script, and that failed; call the sweep under `if __name__ == "__main__":`'
        )


@contextmanager
def _variables_restored(names: Iterable[str]) -> Iterator[None]:
    """Dask hands these to its workers by setting them in our own environment."""
    before = {name: os.environ.get(name) for name in (*names, "PYTHONHASHSEED")}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


async def _dismiss(nannies: list[Any]) -> None:
    """Dask would wait for a task whose rows nobody is there to store. Given a short time-out, it can hang instead."""
    import asyncio

    closing = asyncio.gather(*(nanny.close(timeout=_REAP_S) for nanny in nannies), return_exceptions=True)
    while not (await asyncio.wait([closing], timeout=_DISMISS_S))[0]:
        for nanny in nannies:
            if nanny.pid:
                with suppress(OSError):
                    os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))


def _gpus() -> list[str]:
    """The names of those that we may use, found without starting CUDA in this process."""
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is None:
        with suppress(OSError, subprocess.SubprocessError):
            query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
            visible = subprocess.run(query, capture_output=True, text=True, timeout=10, check=True).stdout
    return (visible or "").replace(",", " ").split()


def _environments(workers: int) -> list[dict[str, str]]:
    """Deals the GPUs out to the workers. JAX would otherwise reserve most of every GPU's memory in each of them."""
    gpus, on_demand = _gpus(), "XLA_PYTHON_CLIENT_PREALLOCATE"
    shared = {on_demand: os.environ.get(on_demand, "false")}
    if not gpus:
        return [shared] * workers
    return [shared | {"CUDA_VISIBLE_DEVICES": ",".join(gpus[each % len(gpus) :: workers])} for each in range(workers)]


def _local_settings(workers: int) -> dict[str, Any]:
    # Dask opens a health-check port even with the dashboard off, so that too gets a free port on the loopback.
    return {
        "host": _LOOPBACK,
        "scheduler_port": 0,
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
        "processes": True,
        "threads_per_worker": 1,
        "memory_limit": 0,
        "preload": [_WORKER_START.format(environments=_environments(workers))],
        "silence_logs": logging.CRITICAL,
    }
