"""`auto` on cells of 100 to 1,000 fading users, each size in a process of its own."""

from collections.abc import Callable

import numpy as np
from manual import Blocks, table

import mvvjax
from benchmarks.cells import rayleigh_cell
from benchmarks.harness import Run, duration, in_new_process, peak_mb, solved
from benchmarks.street import street_cell

# The family, its users and states, and how many cells.
_SIZES = (
    ("Within 10 dB", rayleigh_cell, 100, 1024, 2),
    ("Street", street_cell, 100, 1024, 2),
    ("Within 10 dB", rayleigh_cell, 1000, 4096, 1),
)


def _row(draw: Callable[..., mvvjax.Scenario], users: int, states: int, seeds: range) -> list[str]:
    solutions, times_s = zip(*(solved(draw(seed, users, states)) for seed in seeds), strict=True)
    gaps = [0.0 if each.stopped_by == "proof" else each.gap for each in solutions]
    found = duration(np.median(times_s)), f"{gaps.count(0)} of {len(seeds)}", f"{max(gaps):.2%}"
    return [f"{users:,}", f"{states:,}", *found, f"{peak_mb():,.0f} MB"]


def measure(run: Run) -> Blocks:
    rows = [[name, *in_new_process(_row, *size, run.seeds(count))] for name, *size, count in run.rows(_SIZES)]
    return {
        "large-cells": table(["Family", "Users", "States", "Median time", "Proven", "Worst gap", "Peak memory"], rows)
    }
