"""`exact` against mixed-integer solvers of the same problem."""

from collections.abc import Callable
from functools import partial

import numpy as np
from manual import Blocks, table

import mvvjax
from benchmarks import conic, mixed_integer
from benchmarks.cells import random_cell
from benchmarks.harness import INSTANCES, Run, median_duration, timed, times
from benchmarks.street import street_cell

# A peer's selection counts if its true energy is this near the optimum. Its tangents are no more exact.
_PEER_TOLERANCE = 1e-3
_KINDS = {
    "Street, 4 users": partial(street_cell, users=4, states=16, cameras=5),
    "Two levels, 4 users": partial(random_cell, users=4, spread_db=10),
}


def _peer_s(scenario: mvvjax.Scenario, optimum_j: float, solver: str) -> float:
    y, spent_s = mixed_integer.solve(scenario, solver)
    energy_j = np.inf if y is None else mvvjax.solve(scenario.replace(selection=y)).energy_j
    return spent_s if energy_j <= optimum_j * (1 + _PEER_TOLERANCE) else np.nan


def _row(name: str, draw: Callable[[int], mvvjax.Scenario], run: Run) -> list[str]:
    ours_s, peers_s = [], []
    for scenario, best in run.feasible(draw, INSTANCES):
        ours_s.append(timed(partial(mvvjax.solve, scenario, method="exact"), repeats=3)[0].median_s)
        peers_s.append([_peer_s(scenario, best.energy_j, solver) for solver in mixed_integer.SOLVERS])
    by_solver = np.array(peers_s).T
    return [name, *map(median_duration, (ours_s, *by_solver)), times(np.fmin.reduce(by_solver) / ours_s)]


def measure(run: Run) -> Blocks:
    mixed_integer.warm_up()
    header = ["Cells", "`exact`", *map(conic.NAMES.get, mixed_integer.SOLVERS), "Times faster than the fastest"]
    return {"milp": table(header, [_row(*kind, run) for kind in _KINDS.items()])}
