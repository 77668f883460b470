"""Two commands with an empty compilation cache, and then with a full one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT, Blocks, Run, duration, table

_FOLDER = "DIR"
SOLVE, SWEEP = ("solve", "configs/ten-users.toml"), ("sweep", "configs/sweep.toml", "--out", _FOLDER)


def command_s(command: tuple[str, ...], cache: str | None = None, tree: Path = ROOT) -> float:
    """Python takes the package from the checkout that it starts in."""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    with tempfile.TemporaryDirectory() as scratch:
        words = [f"{scratch}/out" if word == _FOLDER else word for word in command]
        environment["XDG_CACHE_HOME"], started = cache or scratch, time.perf_counter()
        arguments = [sys.executable, "-m", "mvvjax", *words]
        subprocess.run(arguments, cwd=tree, env=environment, check=True, capture_output=True)
        return time.perf_counter() - started


def _row(command: tuple[str, ...], repeats: int) -> list[str]:
    cold_s = np.median([command_s(command) for _ in range(repeats)])
    with tempfile.TemporaryDirectory() as cache:
        warm_s = np.median([command_s(command, cache) for _ in range(1 + repeats)][1:])
    return [f"`mvvjax {' '.join(command)}`", duration(cold_s), duration(warm_s)]


def measure(run: Run) -> Blocks:
    rows = [_row(SOLVE, run.size(1, 5)), _row(SWEEP, run.size(1, 2))]
    return {"start-up": table(["Command", "First run", "Later runs"], rows)}
