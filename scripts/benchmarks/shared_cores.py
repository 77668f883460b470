"""Two processes that allocate a large cell at once, as they come and with the BLAS library held to one thread."""

import multiprocessing
import os
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import mvvjax
from benchmarks.harness import LINK, SOLVER, Row, fresh_seeds, in_new_processes, large_plan, row, seconds

_PROCESSES, _MOST_SLOWDOWN = 2, 1.15


def _median_s(seeds: range, all_compiled: Any) -> float:
    plans = map(large_plan, seeds)
    calls = [
        partial(mvvjax.allocate, y, gains, np.full(len(gains), 1 / len(gains)), **LINK, solver=SOLVER)
        for y, gains in plans
    ]
    for call in calls:
        call()
    all_compiled.wait()
    return float(np.median([seconds(call) for call in calls * 4]))


def _together_s(seeds: range, processes: int, **environment: str) -> float:
    with multiprocessing.get_context("spawn").Manager() as manager, mock.patch.dict(os.environ, environment):
        return float(np.mean(in_new_processes(_median_s, seeds, manager.Barrier(processes), count=processes)))


def measure(quick: bool) -> list[Row]:
    seeds = fresh_seeds(5)
    rounds = [
        [
            _together_s(seeds, _PROCESSES),
            _together_s(seeds, _PROCESSES, OPENBLAS_NUM_THREADS="1"),
            _together_s(seeds, 1),
        ]
        for _ in range(1 if quick else 3)
    ]
    shared_s, one_thread_s, alone_s = np.median(rounds, axis=0)
    work = "Two processes at once, over their time with one BLAS thread each"
    detail = (
        f"100 users and 4,096 states: {shared_s:.2f} s against {one_thread_s:.2f} s; one process alone {alone_s:.2f} s"
    )
    ratio = shared_s / one_thread_s
    return [row(work, f"{ratio:.2f}", detail, "about 1", ratio <= _MOST_SLOWDOWN)]
