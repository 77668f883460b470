"""Measurements that run on any release. Each takes a process: `python probes.py NAME ARGUMENTS`, which prints JSON."""

import json
import sys
import tempfile
import time
import timeit
from typing import Any

import numpy as np

import mvvjax
from mvvjax.sweeps import devices


def _swept(path: str, method: str, draws: int) -> tuple[float, float]:
    """The seconds, and the mean energy."""
    with tempfile.TemporaryDirectory() as folder:
        began_s = time.perf_counter()
        result = mvvjax.sweep(path, folder, overrides={"sweep.methods": method, "sweep.draws": draws})
        return time.perf_counter() - began_s, result.summary[0]["energy_j_mean"]


def sweep(path: str, draws: str) -> tuple[float, float]:
    return _swept(path, "shortlist", int(draws))


def host(path: str, draws: str) -> float:
    """The seconds that one more draw takes, when every batch gets the answers of the fullest so far, at once."""
    solve, kept = devices.run_in, {}

    def instant(*arguments: Any, **static: Any) -> Any:
        if (count := arguments[-1].sum()) > kept.get("count", 0):
            kept.update(answers=solve(*arguments, **static), count=count)
        return kept["answers"]

    devices.run_in, few = instant, devices.SHORT_SWEEP_DRAWS
    _, short_s, long_s = (_swept(path, "server", count)[0] for count in (4 * few, few, few + int(draws)))
    return (long_s - short_s) / int(draws)


def allocation(path: str) -> float:
    scenario, solver = mvvjax.load(path), mvvjax.Solver(tolerance=1e-6)
    link = {name: getattr(scenario, name) for name in ("rate_bps", "bandwidth_hz", "slot_s")}
    posed = scenario.selection, scenario.channel.gains, scenario.channel.probabilities
    return float(np.median(timeit.repeat(lambda: mvvjax.allocate(*posed, **link, solver=solver), number=1, repeat=200)))


if __name__ == "__main__":
    print(json.dumps({each.__name__: each for each in (sweep, host, allocation)}[sys.argv[1]](*sys.argv[2:])))
