"""`exact` against mixed-integer solvers of the same problem."""

import itertools
from functools import partial

import numpy as np
from manual import Blocks, table

import mvvjax
from benchmarks import conic, mixed_integer
from benchmarks.harness import Run, median_duration, timed, times
from benchmarks.street import street_cell

# A peer's selection counts if its true energy is this near the optimum. Its tangents are no more exact.
_PEER_TOLERANCE = 1e-3


def _peer_s(scenario: mvvjax.Scenario, optimum_j: float, solver: str) -> float:
    y, spent_s = mixed_integer.solve(scenario, solver)
    energy_j = np.inf if y is None else mvvjax.solve(scenario.replace(selection=y)).energy_j
    return spent_s if energy_j <= optimum_j * (1 + _PEER_TOLERANCE) else np.nan


def _seconds(scenario: mvvjax.Scenario, best: mvvjax.Solution) -> list[float]:
    ours_s = timed(partial(mvvjax.solve, scenario, method="exact"), repeats=3)[0].median_s
    return [ours_s, *(_peer_s(scenario, best.energy_j, solver) for solver in mixed_integer.SOLVERS)]


def measure(run: Run) -> Blocks:
    mixed_integer.warm_up()
    cells = run.optima(partial(street_cell, users=4, states=16, cameras=5))
    times_s = run.until_compared(itertools.starmap(_seconds, cells)).T
    row = ["Street, 4 users", *map(median_duration, times_s), times(np.fmin.reduce(times_s[1:]) / times_s[0])]
    header = ["Cells", "`exact`", *map(conic.NAMES.get, mixed_integer.SOLVERS), "Times faster than the fastest"]
    return {"milp": table(header, [row])}
