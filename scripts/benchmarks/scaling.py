"""How an allocation grows with the states, and what a batch saves."""

import itertools
from functools import partial

import jax
import numpy as np

import mvvjax
from benchmarks.harness import CASES, LINK, SOLVER, Row, random_cell, rayleigh_channel, row, timed

_MOST_GROWTH = 12


def _states(quick: bool) -> list[Row]:
    y = mvvjax.load(CASES / "fixed-ten-users.toml").selection
    allocate = partial(mvvjax.allocate, y, **LINK, solver=SOLVER)
    sizes, times_s, steps, megabytes = (1024, 10_240, 102_400), [], [], []
    for states in sizes:
        channels = [rayleigh_channel(seed, len(y), states) for seed in range(1 if quick else 3)]
        calls = [partial(allocate, channel.gains, channel.probabilities) for channel in channels]
        times_s.append(np.median([timing.median_s for timing in timed(*calls, repeats=1 if states > 50_000 else 9)]))
        steps.append(np.median([call().steps for call in calls]))
        with jax.enable_x64():
            memory = jax.jit(allocate).lower(channels[0].gains, channels[0].probabilities).compile().memory_analysis()
        megabytes.append(
            (memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes) / 1e6
        )

    def growth_row(what: str, values: list[float], detail: str) -> Row:
        growth = [after / before for before, after in itertools.pairwise(values)]
        work, measured = f"{what} for 1,024, 10,240 and 102,400 states", " and ".join(f"{g:.1f}" for g in growth)
        return row(work, f"{measured} times", detail, f"at most {_MOST_GROWTH} times", max(growth) <= _MOST_GROWTH)

    def listed(values: list[float], scale: float = 1) -> str:
        return ", ".join(f"{value * scale:.4g}" for value in values)

    return [
        growth_row(
            "Time", times_s, f"Medians over Rayleigh samples: {listed(times_s, 1e3)} ms, in {listed(steps)} steps"
        ),
        growth_row("Memory", megabytes, f"{listed(megabytes)} MB, as XLA plans it"),
    ]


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
    return [*_states(quick), _batch(quick)]
