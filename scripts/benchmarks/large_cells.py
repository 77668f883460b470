"""`auto` on cells of 50 to 1,000 fading users, each size in a process of its own."""

import numpy as np

import mvvjax
from benchmarks.harness import Blocks, Run, duration, fresh_seeds, in_new_processes, peak_mb, rayleigh_cell, table
from mvvjax.jaxtools.clock import Deadline

# Users, states, and how many cells.
_SIZES = ((50, 1024, 15), (100, 4096, 5), (1000, 4096, 3))


def _row(users: int, states: int, seeds: range) -> list[str]:
    gaps, times_s = [], []
    for cell in (rayleigh_cell(seed, users, states) for seed in seeds):
        watch = Deadline(spares_compilation=True)
        gaps.append(mvvjax.solve(cell).gap)
        times_s.append(watch.elapsed_s)
    proven = f"{np.sum(np.array(gaps) <= 1e-5)} of {len(seeds)}"
    spans = duration(np.median(times_s)), duration(max(times_s))
    return [f"{users:,}", f"{states:,}", *spans, proven, f"{max(gaps):.2%}", f"{peak_mb():,.0f} MB"]


def measure(run: Run) -> Blocks:
    seeds = fresh_seeds(run.size(1, _SIZES[0][2]))
    rows = [
        in_new_processes(_row, users, states, seeds[:count])[0] for users, states, count in _SIZES[: run.size(1, 3)]
    ]
    header = ["Users", "States", "Median time", "Slowest", "Proven", "Worst gap", "Peak memory"]
    return {"large-cells": table(header, rows, seeds)}
