"""`exact` where the search is hard: unequal users, and many views."""

from collections.abc import Callable
from functools import partial

import numpy as np

import mvvjax
from benchmarks.harness import Row, random_cell, row, seconds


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


def measure(quick: bool) -> list[Row]:
    count = 4 if quick else 20
    long_line = partial(random_cell, users=10, cameras=21, subdivisions=10)
    return [
        _draws("`exact`, ten users spread over 10 dB", partial(random_cell, users=10, spread_db=10), count, 1),
        _draws("`exact`, ten users, 21 cameras, Q = 10", long_line, count, 10),
    ]
