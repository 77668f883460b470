"""How an allocation grows with the states, and what a gradient adds in a large cell."""

from functools import partial
from typing import Any

import jax
import numpy as np
from manual import Blocks, table

import mvvjax
from benchmarks.cells import LINK, large_plan, rayleigh_channel
from benchmarks.harness import SOLVER, TEN_USERS, Run, duration, in_new_process, peak_mb, timed

_STATES = (1024, 32_768, 2**20)


def _with_states(states: int, seeds: range) -> list[str]:
    y, times_s, steps = mvvjax.load(TEN_USERS).selection, [], []
    for channel in (rayleigh_channel(seed, 10, states) for seed in seeds):
        call = partial(mvvjax.allocate, y, channel.gains, channel.probabilities, **LINK, solver=SOLVER)
        times_s.append(timed(call, repeats=max(20_000 // states, 1))[0].median_s)
        if (found := call()).status != mvvjax.Status.OPTIMAL:
            raise RuntimeError(f"an allocation ended as {found.status}")
        steps.append(found.steps)
    return [f"{states:,}", duration(np.median(times_s)), f"{np.median(steps):.0f}", f"{peak_mb():,.0f} MB"]


def _training(run: Run) -> str:
    def energy_j(y: Any, gains: Any) -> Any:
        even, pairs = np.full(len(gains), 1 / len(gains)), 2 * len(y)
        return mvvjax.allocate(y, gains, even, **LINK, solver=SOLVER, max_pairs=pairs).transmit_j

    calls = energy_j, jax.jit(jax.value_and_grad(energy_j, argnums=1))
    with jax.enable_x64():
        timings = [timed(*(partial(each, *large_plan(seed)) for each in calls), repeats=2) for seed in run.seeds(5)]
    medians_s = np.median([[each.median_s for each in both] for both in timings], axis=0)
    return table(
        ["The energy, in a plain call", "The energy and its gradient, under `jit`"], [[*map(duration, medians_s)]]
    )


def measure(run: Run) -> Blocks:
    rows = [in_new_process(_with_states, states, run.seeds(3)) for states in run.rows(_STATES)]
    return {"states": table(["States", "Median time", "Newton steps", "Peak memory"], rows), "training": _training(run)}
