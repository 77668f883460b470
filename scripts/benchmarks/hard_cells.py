"""`exact` and `auto` where the search is hard: unequal users, many views and many users."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import mvvjax
from benchmarks.harness import ROOT, Row, random_cell, rayleigh_channel, row, seconds


def _draws(work: str, draw: Callable[[int], mvvjax.Scenario], count: int, aim_s: float) -> Row:
    solver, times_s, proven = mvvjax.Solver(time_limit_s=3 * aim_s), [], 0
    for scenario in map(draw, range(count)):
        solve = partial(mvvjax.solve, scenario, method="exact", solver=solver)
        # The first call compiles any new shape.
        proven += solve().status == mvvjax.Status.OPTIMAL
        times_s.append(seconds(solve))
    median_s = float(np.median(times_s))
    detail = f"{proven} of {count} draws proven within {3 * aim_s:g} s; the slowest took {max(times_s):.2g} s"
    return row(work, f"median {median_s:.2g} s", detail, f"under {aim_s:g} s", median_s < aim_s)


def _large(scenario: mvvjax.Scenario, most_gap: float | None) -> Row:
    started = time.perf_counter()
    solution = mvvjax.solve(scenario)
    gap = 1 - solution.lower_bound_j / solution.energy_j
    detail = f"{solution.energy_j:.4g} J in {time.perf_counter() - started:.0f} s, compilation included"
    target, holds = ("stated", None) if most_gap is None else (f"at most {most_gap:.0%}", bool(gap <= most_gap))
    return row(f"`auto`, {scenario.users:,} Rayleigh users, 4,096 samples", f"gap {gap:.1%}", detail, target, holds)


def measure(quick: bool) -> list[Row]:
    count = 4 if quick else 20
    long_line = partial(random_cell, users=10, cameras=21, subdivisions=10)
    rows = [
        _draws("`exact`, ten users spread over 10 dB", partial(random_cell, users=10, spread_db=10), count, 1),
        _draws("`exact`, ten users, 21 cameras, Q = 10", long_line, count, 10),
    ]
    if not quick:
        rows.append(_large(mvvjax.load(ROOT / "configs" / "large-cell.toml"), 0.05))
        rows.append(_large(random_cell(0, 1000, channel=rayleigh_channel(0, 1000, 4096)), None))
    return rows
