"""A sweep of ten times the draws: its time, compilations and peak memory, each size in a process of its own."""

import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import jax

import mvvjax
from benchmarks.harness import in_new_processes, peak_mb

SWEEP_FILE = Path(__file__).parents[2] / "configs" / "sweep.toml"
MAX_TIME_RATIO = 11
MAX_MEMORY_RATIO = 1.2


class Cost(NamedTuple):
    seconds: float
    compile_s: float
    compilations: int
    peak_mb: float


def measure(quick: bool) -> list[dict[str, Any]]:
    few, many = (100, 1_000) if quick else (1_000, 10_000)
    small, large = (in_new_processes(_run_sweep, draws)[0] for draws in (few, many))
    work = f"Sweep of {many:,} five-user draws against {few:,}"
    time_ratio, memory_ratio = large.seconds / small.seconds, large.peak_mb / small.peak_mb
    return [
        {
            "work": f"{work}: time",
            "measured": f"{time_ratio:.1f} times",
            "target": f"at most {MAX_TIME_RATIO} times",
            "holds": time_ratio <= MAX_TIME_RATIO,
            "detail": f"`server`, with files and plots: {large.seconds:.1f} s against {small.seconds:.1f} s, "
            f"of which XLA compiled for {large.compile_s:.1f} s and {small.compile_s:.1f} s",
        },
        {
            "work": f"{work}: compilations",
            "measured": f"{large.compilations} against {small.compilations}",
            "target": "no more",
            "holds": large.compilations <= small.compilations,
            "detail": "XLA compilations, with no cache on disk",
        },
        {
            "work": f"{work}: peak memory",
            "measured": f"{memory_ratio:.2f} times",
            "target": f"under {MAX_MEMORY_RATIO} times",
            "holds": memory_ratio < MAX_MEMORY_RATIO,
            "detail": f"{large.peak_mb:.0f} MB against {small.peak_mb:.0f} MB resident",
        },
    ]


def _run_sweep(draws: int) -> Cost:
    compile_times_s = []

    def listen(event: str, duration_secs: float, **_: Any) -> None:
        if event.endswith("/backend_compile_duration"):
            compile_times_s.append(duration_secs)

    jax.config.update("jax_enable_compilation_cache", False)
    jax.monitoring.register_event_duration_secs_listener(listen)
    overrides = {"sweep.methods": ["server"], "sweep.draws": draws, "sweep.vary": {}, "users.count": 5}
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        mvvjax.sweep(SWEEP_FILE, folder, overrides=overrides)
        seconds = time.perf_counter() - started
    return Cost(seconds, sum(compile_times_s), len(compile_times_s), peak_mb())
