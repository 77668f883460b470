"""Sweeps of random drops, each in a process of its own with nothing compiled."""

import tempfile
import time
from typing import Any

import jax
from manual import Blocks, table

import mvvjax
from benchmarks.harness import CONFIGS, Run, duration, in_new_process, peak_mb
from mvvjax.sweeps import devices

# The file, the method and the draws.
_SWEEPS = (
    ("drops", "server", 50_000),
    ("drops", "shortlist", 30_000),
    ("street", "shortlist", 3000),
    ("street", "exact", 200),
)
_AT_ONE_POINT = {"drops": {}, "street": {"sweep.vary": {}, "link.bandwidth_hz": 20e6}}


def _swept_s(name: str, method: str, draws: int, seed: int) -> float:
    jax.config.update("jax_enable_compilation_cache", False)
    overrides = {"sweep.methods": method, "sweep.draws": draws, "sweep.seed": seed} | _AT_ONE_POINT[name]
    with tempfile.TemporaryDirectory() as folder:
        began_s = time.perf_counter()
        mvvjax.sweep(CONFIGS / f"{name}.toml", folder, overrides=overrides)
        return time.perf_counter() - began_s


def _row(name: str, method: str, draws: int, seed: int) -> list[str]:
    spent_s = _swept_s(name, method, draws, seed)
    return [f"`{name}.toml`", f"`{method}`", *_speed(draws, spent_s), f"{peak_mb():,.0f} MB"]


def _speed(draws: int, spent_s: float) -> list[str]:
    return [f"{draws:,}", duration(spent_s), f"{draws / spent_s:,.0f}"]


def _host_alone(draws: int, seed: int) -> list[str]:
    """What further draws take, when every batch gets the answers of the fullest so far, at once."""
    solve, kept = devices.run_in, {}

    def instant(*arguments: Any, **static: Any) -> Any:
        if (count := arguments[-1].sum()) > kept.get("count", 0):
            kept.update(answers=solve(*arguments, **static), count=count)
        return kept["answers"]

    devices.run_in, few = instant, devices.SHORT_SWEEP_DRAWS
    _, short_s, long_s = (_swept_s("drops", "server", count, seed) for count in (4 * few, few, few + draws))
    return ["`drops.toml`", "The host alone", *_speed(draws, long_s - short_s), ""]


def measure(run: Run) -> Blocks:
    rows = [in_new_process(_row, *sweep, run.count(draws), run.seed) for *sweep, draws in run.rows(_SWEEPS)]
    rows.append(in_new_process(_host_alone, 100_000, run.seed))
    return {"sweeps": table(["File", "Method", "Draws", "Time", "Draws per second", "Peak memory"], rows)}
