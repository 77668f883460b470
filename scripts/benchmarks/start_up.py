"""Commands with an empty compilation cache, and then with a full one."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from manual import ROOT, Blocks, table

from benchmarks.harness import Run, duration

# Each with how many later runs are timed.
_COMMANDS = (
    ("solve configs/ten-users.toml", 5),
    ("solve configs/stadium.toml", 1),
    ("sweep configs/sweep.toml --out DIR", 1),
)


def _command_s(command: str, cache: str) -> float:
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    with tempfile.TemporaryDirectory() as folder:
        arguments = [sys.executable, "-m", "mvvjax", *(folder if word == "DIR" else word for word in command.split())]
        began_s = time.perf_counter()
        subprocess.run(
            arguments, cwd=ROOT, env=environment | {"XDG_CACHE_HOME": cache}, check=True, capture_output=True
        )
        return time.perf_counter() - began_s


def _row(command: str, repeats: int) -> list[str]:
    with tempfile.TemporaryDirectory() as cache:
        first_s, *later_s = (_command_s(command, cache) for _ in range(1 + repeats))
    return [f"`mvvjax {command}`", duration(first_s), duration(np.median(later_s))]


def measure(run: Run) -> Blocks:
    return {"start-up": table(["Command", "First run", "Later runs"], [_row(*each) for each in run.rows(_COMMANDS)])}
