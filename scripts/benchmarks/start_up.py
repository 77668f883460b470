"""Two commands with an empty compilation cache, in turn with the first release, and then with a full one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT, Row, first_release, row

_SOLVE, _SWEEP = ("solve", "configs/ten-users.toml"), ("sweep", "configs/sweep.toml")


def _seconds(package: Path, command: tuple[str, str], cache: str | None = None) -> float:
    """`python -m` takes the package from the folder that it runs in."""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    with tempfile.TemporaryDirectory() as scratch:
        out = ["--out", f"{scratch}/out"] if command == _SWEEP else []
        environment["XDG_CACHE_HOME"], started = cache or scratch, time.perf_counter()
        arguments = [sys.executable, "-m", "mvvjax", *command, *out]
        subprocess.run(arguments, cwd=package, env=environment, check=True, capture_output=True)
        return time.perf_counter() - started


def _cold(release: Path, command: tuple[str, str], repeats: int, most: float) -> Row:
    work = f"`mvvjax {' '.join(command)}` with an empty cache, over the first release's time"
    try:
        times_s = [[_seconds(package, command) for package in (ROOT, release)] for _ in range(repeats)]
    except subprocess.CalledProcessError:
        return row(work, "no ratio", f"{_seconds(ROOT, command):.1f} s; the first release fails on this JAX")
    now_s, first_s = np.median(times_s, axis=0)
    detail = f"{now_s:.1f} s against {first_s:.1f} s, medians of {repeats}"
    return row(work, f"{now_s / first_s:.2f}", detail, f"at most {most:g}", now_s / first_s <= most)


def _warm(repeats: int) -> Row:
    with tempfile.TemporaryDirectory() as cache:
        times_s = [_seconds(ROOT, _SOLVE, cache) for _ in range(1 + repeats)][1:]
    median_s, detail = np.median(times_s), f"From {min(times_s):.1f} to {max(times_s):.1f} s"
    return row(f"`mvvjax {' '.join(_SOLVE)}` again", f"{median_s:.1f} s", detail, "at most 3 s", median_s <= 3)


def measure(quick: bool) -> list[Row]:
    solve, sweep = (1, 1) if quick else (5, 3)
    with first_release() as release:
        return [_cold(release, _SOLVE, solve, 0.65), _cold(release, _SWEEP, sweep, 0.5), _warm(solve)]
