"""The heuristics against `exact` on fresh random cells, their stated gaps, and what `shortlist` costs in a batch."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import mvvjax
from benchmarks.harness import Row, fresh_seeds, random_cell, rayleigh_cell, row, timed

_CELLS: dict[str, Callable[[int], mvvjax.Scenario]] = {
    "the paper's channel, 8 users": partial(random_cell, users=8),
    "10 Rayleigh users": partial(rayleigh_cell, users=10, states=1024),
    "30 Rayleigh users": partial(rayleigh_cell, users=30, states=1024),
}


def _against_exact(name: str, count: int) -> list[Row]:
    seeds = fresh_seeds(count)
    cells = [_CELLS[name](seed) for seed in seeds]
    solved = {
        method: [mvvjax.solve(cell, method=method) for cell in cells]
        for method in ("exact", "shortlist", "dc-plain", "dc")
    }
    optima_j = np.array([solution.energy_j for solution in solved["exact"]])
    excess = {method: [each.energy_j for each in solutions] / optima_j - 1 for method, solutions in solved.items()}
    gap = {method: np.mean([each.gap for each in solutions]) for method, solutions in solved.items()}

    def excess_row(method: str, target: str, holds: bool) -> Row:
        measured = f"mean {excess[method].mean():.3%}, worst {excess[method].max():.2%}"
        optimal = f"{np.mean(excess[method] < 1e-5):.0%} of {count} cells optimal, from seed {seeds[0]}"
        detail = f"{optimal}; it states a mean gap of {gap[method]:.0%}"
        return row(f"`{method}` above the optimum, {name}", measured, detail, target, holds)

    is_near = excess["shortlist"].mean() <= 1e-3 and excess["shortlist"].max() <= 0.02
    detail = f"Its answers are {excess['dc'].mean():.3%} above the optimum"
    return [
        excess_row("shortlist", "0.1%, and 2%", is_near),
        excess_row("dc-plain", "mean 1%", excess["dc-plain"].mean() <= 0.01),
        row(f"The gap that `dc` states, {name}", f"mean {gap['dc']:.2%}", detail, "3%", gap["dc"] <= 0.03),
    ]


def _batch(draws: int) -> Row:
    cells = [random_cell(seed, users=5) for seed in fresh_seeds(draws)]
    requests = np.stack([cell.requests for cell in cells])

    def energy_j(method: str, requests: Any) -> Any:
        return mvvjax.solve(cells[0].replace(requests=requests), method=method).energy_j

    with jax.enable_x64():
        calls = (partial(jax.jit(jax.vmap(partial(energy_j, method))), requests) for method in ("shortlist", "server"))
        ours, server = timed(*calls, repeats=7)
    ours_ms, server_ms = (timing.median_s / draws * 1e3 for timing in (ours, server))
    detail = f"{ours_ms:.2f} ms a draw against {server_ms:.2f} ms; first call {ours.first_s:.0f} s"
    ratio = ours.median_s / server.median_s
    return row(
        "`shortlist` in a batch of five-user draws, over `server`",
        f"{ratio:.1f} times",
        detail,
        "12 times",
        ratio <= 12,
    )


def measure(quick: bool) -> list[Row]:
    rows = [each for name in _CELLS for each in _against_exact(name, 10 if quick else 60)]
    return [*rows, _batch(100 if quick else 500)]
