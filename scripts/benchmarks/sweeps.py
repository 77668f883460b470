"""Sweeps of random drops, each in a process of its own with nothing compiled."""

import tempfile
import time

import jax

import mvvjax
from benchmarks.harness import DROPS, ROOT, Blocks, Run, duration, in_new_processes, peak_mb, probed, table

_DRAWS = {"server": 100_000, "shortlist": 100_000, "exact": 3000, "dc": 1000}


def _row(method: str, draws: int) -> list[str]:
    jax.config.update("jax_enable_compilation_cache", False)
    with tempfile.TemporaryDirectory() as folder:
        began_s = time.perf_counter()
        mvvjax.sweep(DROPS, folder, overrides={"sweep.methods": method, "sweep.draws": draws})
        spent_s = time.perf_counter() - began_s
    return [f"`{method}`", f"{draws:,}", duration(spent_s), f"{draws / spent_s:,.0f}", f"{peak_mb():,.0f} MB"]


def measure(run: Run) -> Blocks:
    rows = [in_new_processes(_row, method, run.size(draws // 100, draws))[0] for method, draws in _DRAWS.items()]
    draws = run.size(5000, 100_000)
    host_s = probed(ROOT, "host", DROPS, draws)
    rows.append(["The host alone", f"{draws:,}", duration(draws * host_s), f"{1 / host_s:,.0f}", ""])
    return {"sweeps": table(["Method", "Draws", "Time", "Draws per second", "Peak memory"], rows)}
