"""How an allocation grows with the states and users, and what a batch saves."""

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
    Row,
    fresh_seeds,
    in_new_processes,
    large_plan,
    peak_mb,
    random_cell,
    rayleigh_channel,
    row,
    seconds,
    timed,
)

# For each number of states, the most that a state may cost against one of 1,024.
_MOST_COST = {10_240: 1.2, 102_400: 1.0, 2**20: 0.7}
_FEWEST_STATES, _MOST_MB = 1024, 2000


def _ten_users(channel: mvvjax.Channel) -> Callable[[], mvvjax.Allocation]:
    y = mvvjax.load(CASES / "fixed-ten-users.toml").selection
    return partial(mvvjax.allocate, y, channel.gains, channel.probabilities, **LINK, solver=SOLVER)


def _peak_for_mb(states: int) -> float:
    _ten_users(rayleigh_channel(0, 10, states))()
    return peak_mb()


def _states(quick: bool) -> list[Row]:
    sizes, seeds = (_FEWEST_STATES, *_MOST_COST), fresh_seeds(3 if quick else 9)
    state_s, steps, proven = np.zeros((3, len(sizes), len(seeds)))
    for (column, seed), (place, states) in itertools.product(enumerate(seeds), enumerate(sizes)):
        call = _ten_users(rayleigh_channel(seed, 10, states))
        answer = call()
        samples_s = [seconds(call) for _ in range(max(50_000 // states, 1))]
        state_s[place, column] = np.median(samples_s) / states
        steps[place, column], proven[place, column] = answer.steps, answer.status == mvvjax.Status.OPTIMAL
    medians_s, rows = np.median(state_s, axis=1), []
    for place, states in enumerate(sizes[1:], 1):
        ratio, most = medians_s[place] / medians_s[0], _MOST_COST[states]
        detail = (
            f"{medians_s[place] * states * 1e3:,.0f} ms in {np.median(steps[place]):.0f} steps, against "
            f"{medians_s[0] * sizes[0] * 1e3:.1f} ms; {proven[place].sum():.0f} of {len(seeds)} seeds proven, "
            f"from {seeds[0]}; the slowest took {state_s[place].max() / medians_s[place]:.1f} times the median"
        )
        work = f"Time a state at {states:,} Rayleigh states, over that at {sizes[0]:,}"
        rows.append(row(work, f"{ratio:.2f}", detail, f"at most {most:g}", ratio <= most and proven[place].all()))
    megabytes = in_new_processes(_peak_for_mb, sizes[-1])[0]
    detail = "The whole process, compilation included"
    work = f"Peak memory at {sizes[-1]:,} states"
    return [*rows, row(work, f"{megabytes:,.0f} MB", detail, "under 2 GB", megabytes < _MOST_MB)]


def _training(quick: bool) -> Row:
    def energy_j(y: Any, gains: Any) -> Any:
        even, pairs = np.full(len(gains), 1 / len(gains)), 2 * len(y)
        return mvvjax.allocate(y, gains, even, **LINK, solver=SOLVER, max_pairs=pairs).transmit_j

    trained, ratios, plain_s = jax.jit(jax.value_and_grad(energy_j, argnums=1)), [], []
    for seed in fresh_seeds(3 if quick else 9):
        y, gains = large_plan(seed)
        with jax.enable_x64():
            traced, plain = timed(partial(trained, y, gains), partial(energy_j, y, gains), repeats=3)
        ratios.append(traced.median_s / plain.median_s)
        plain_s.append(plain.median_s)
    spread = f"From {min(ratios):.2f} to {max(ratios):.2f} over {len(ratios)} cells"
    detail = f"{spread}, with a traced y and `max_pairs`; a solve takes {np.median(plain_s):.2f} s"
    work = "Energy and gradient under `jit`, 100 users and 4,096 states, in plain solves"
    return row(work, f"{np.median(ratios):.2f}", detail, "about 1", np.median(ratios) <= 1.3)


def _batch(quick: bool) -> Row:
    items = 200 if quick else 1000
    cells = [random_cell(seed, users=5, spread_db=10) for seed in range(items)]
    ys = np.stack([np.eye(21)[cell.grid.index(cell.requests)] for cell in cells])
    gains = np.stack([cell.channel.gains for cell in cells])
    allocate = partial(mvvjax.allocate, probabilities=cells[0].channel.probabilities, **LINK, solver=SOLVER)
    with jax.enable_x64():
        batched = partial(jax.jit(jax.vmap(allocate)), ys, gains)
        batch, loop = timed(batched, lambda: [allocate(*item) for item in zip(ys, gains, strict=True)], repeats=5)
    ratio = loop.median_s / batch.median_s
    work = f"A batch of {items:,} five-user allocations"
    return row(work, f"{ratio:.1f} times faster", f"vmap {batch}; a Python loop {loop}", "faster", ratio > 1)


def measure(quick: bool) -> list[Row]:
    return [*_states(quick), _training(quick), _batch(quick)]
