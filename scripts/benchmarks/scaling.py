"""How an allocation grows with the states, and what a gradient adds in a large cell."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import mvvjax
from benchmarks.harness import (
    CASES,
    LINK,
    SOLVER,
    Blocks,
    Run,
    duration,
    fresh_seeds,
    in_new_processes,
    large_plan,
    peak_mb,
    rayleigh_channel,
    seconds,
    table,
    timed,
    times,
)

_STATES = (1024, 10_240, 102_400, 2**20)


def _ten_users(channel: mvvjax.Channel) -> Callable[[], mvvjax.Allocation]:
    y = mvvjax.load(CASES / "fixed-ten-users.toml").selection
    return partial(mvvjax.allocate, y, channel.gains, channel.probabilities, **LINK, solver=SOLVER)


def _peak_for_mb(states: int) -> float:
    _ten_users(rayleigh_channel(0, 10, states))()
    return peak_mb()


def _states(run: Run) -> str:
    sizes, seeds = _STATES[: run.size(2, 4)], fresh_seeds(run.size(2, 9))
    state_s, steps, proven = np.zeros((3, len(sizes), len(seeds)))
    for (column, seed), (place, states) in itertools.product(enumerate(seeds), enumerate(sizes)):
        call = _ten_users(rayleigh_channel(seed, 10, states))
        answer = call()
        samples_s = [seconds(call) for _ in range(max(50_000 // states, 1))]
        state_s[place, column] = np.median(samples_s) / states
        steps[place, column], proven[place, column] = answer.steps, answer.status == mvvjax.Status.OPTIMAL
    medians_s = np.median(state_s, axis=1)
    rows = [
        [
            f"{states:,}",
            duration(medians_s[place] * states),
            f"{medians_s[place] / medians_s[0]:.2f}",
            f"{np.median(steps[place]):.0f}",
            f"{proven[place].sum():.0f} of {len(seeds)}",
            f"{in_new_processes(_peak_for_mb, states)[0]:,.0f} MB",
        ]
        for place, states in enumerate(sizes)
    ]
    return table(
        ["States", "Median time", "Per state, over the first row", "Steps", "Proven", "Peak memory"], rows, seeds
    )


def _training(run: Run) -> str:
    def energy_j(y: Any, gains: Any) -> Any:
        even, pairs = np.full(len(gains), 1 / len(gains)), 2 * len(y)
        return mvvjax.allocate(y, gains, even, **LINK, solver=SOLVER, max_pairs=pairs).transmit_j

    trained, ratios, plain_s = jax.jit(jax.value_and_grad(energy_j, argnums=1)), [], []
    for seed in (seeds := fresh_seeds(run.size(1, 9))):
        y, gains = large_plan(seed)
        with jax.enable_x64():
            traced, plain = timed(partial(trained, y, gains), partial(energy_j, y, gains), repeats=3)
        ratios.append(traced.median_s / plain.median_s)
        plain_s.append(plain.median_s)
    return table(
        ["A plain solve", "Energy and gradient under `jit`, in plain solves"],
        [[duration(np.median(plain_s)), times(ratios)]],
        seeds,
    )


def measure(run: Run) -> Blocks:
    return {"states": _states(run), "training": _training(run)}
