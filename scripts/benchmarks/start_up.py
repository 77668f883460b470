"""The README's first command, with an empty compilation cache and then a full one."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.harness import ROOT, Row, row

# The child reports its own peak: on Linux, the figure that a parent gets starts from the parent's size.
_PROGRAM = """
import sys, psutil, threading, time
from mvvjax.cli.main import main
peak = [0]
def watch():
    while True:
        peak[0] = max(peak[0], psutil.Process().memory_info().rss)
        time.sleep(0.05)
threading.Thread(target=watch, daemon=True).start()
code = main(sys.argv[1:])
print(peak[0])
sys.exit(code)
"""


def _run(cache: str) -> tuple[float, float]:
    command = [sys.executable, "-c", _PROGRAM, "solve", str(ROOT / "configs" / "ten-users.toml")]
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    started = time.perf_counter()
    output = subprocess.run(
        command, env=environment | {"XDG_CACHE_HOME": cache}, check=True, capture_output=True
    ).stdout
    return time.perf_counter() - started, int(output.split()[-1]) / 1e6


def measure(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as cache:
        cold_s, peak_mb = _run(cache)
        warm_s = [_run(cache)[0] for _ in range(1 if quick else 5)]
    median_s = float(np.median(warm_s))
    measured = f"{cold_s:.1f} s, then {median_s:.1f} s"
    detail = f"Later runs took {min(warm_s):.1f} to {max(warm_s):.1f} s; peak memory {peak_mb:.0f} MB"
    holds = cold_s <= 15 and median_s <= 3 and peak_mb < 1000
    return [row("`mvvjax solve configs/ten-users.toml`", measured, detail, "15 s, then 3 s; under 1 GB", holds)]
