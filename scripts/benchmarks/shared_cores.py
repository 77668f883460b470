"""Two processes that allocate a large cell at once, as they come and with the BLAS library held to one thread."""

import multiprocessing
import os
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import mvvjax
from benchmarks.harness import (
    LINK,
    SOLVER,
    Blocks,
    Run,
    duration,
    fresh_seeds,
    in_new_processes,
    large_plan,
    seconds,
    table,
)

_PROCESSES = 2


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


def measure(run: Run) -> Blocks:
    seeds = fresh_seeds(5)
    rounds = [
        [
            _together_s(seeds, _PROCESSES),
            _together_s(seeds, _PROCESSES, OPENBLAS_NUM_THREADS="1"),
            _together_s(seeds, 1),
        ]
        for _ in range(run.size(1, 3))
    ]
    header = ["Two processes at once", "The same, with one BLAS thread each", "One process alone"]
    return {"shared-cores": table(header, [[*map(duration, np.median(rounds, axis=0))]], seeds)}
