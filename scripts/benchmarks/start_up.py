"""Two commands with an empty compilation cache, in turn with the first release, and then with a full one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT, Blocks, Run, duration, first_release, table

_FOLDER = "DIR"
_SOLVE, _SWEEP = ("solve", "configs/ten-users.toml"), ("sweep", "configs/sweep.toml", "--out", _FOLDER)


def _seconds(package: Path, command: tuple[str, ...], cache: str | None = None) -> float:
    """`python -m` takes the package from the folder that it runs in."""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    with tempfile.TemporaryDirectory() as scratch:
        words = [f"{scratch}/out" if word == _FOLDER else word for word in command]
        environment["XDG_CACHE_HOME"], started = cache or scratch, time.perf_counter()
        arguments = [sys.executable, "-m", "mvvjax", *words]
        subprocess.run(arguments, cwd=package, env=environment, check=True, capture_output=True)
        return time.perf_counter() - started


def _row(release: Path, command: tuple[str, ...], repeats: int) -> list[str]:
    def of_release_s() -> float:
        try:
            return _seconds(release, command)
        except subprocess.CalledProcessError:  # it fails on a later JAX
            return np.nan

    with tempfile.TemporaryDirectory() as cache:
        cold_s, release_s = np.median([[_seconds(ROOT, command), of_release_s()] for _ in range(repeats)], axis=0)
        warm_s = np.median([_seconds(ROOT, command, cache) for _ in range(1 + repeats)][1:])
    ratio = f"{cold_s / release_s:.2f}" if np.isfinite(release_s) else "no ratio"
    return [f"`mvvjax {' '.join(command)}`", duration(cold_s), duration(warm_s), ratio]


def measure(run: Run) -> Blocks:
    with first_release() as release:
        rows = [_row(release, _SOLVE, run.size(1, 5)), _row(release, _SWEEP, run.size(1, 2))]
    return {
        "start-up": table(["Command", "First run", "Later runs"], [row[:-1] for row in rows]),
        "start-up-then": table(["Command", "First run, over release 0.1.0's"], [[row[0], row[-1]] for row in rows]),
    }
