"""`exact` against mixed-integer solvers of the same problem, and on cells that are hard for it."""

from collections.abc import Callable
from functools import partial

import numpy as np

import mvvjax
from benchmarks import conic, mixed_integer
from benchmarks.harness import (
    Blocks,
    Run,
    duration,
    fresh_seeds,
    line,
    median_duration,
    random_cell,
    seconds,
    table,
    times,
)

# A peer's selection counts if its true energy is this near the optimum. Its tangents are no more exact.
_PEER_TOLERANCE = 1e-3


def _ours(scenario: mvvjax.Scenario, objective: str = "energy") -> tuple[mvvjax.Solution, float]:
    solve = partial(mvvjax.solve, scenario, objective, "exact", solver=mvvjax.Solver(time_limit_s=30))
    solve()  # compiles any new shape
    return solve(), seconds(solve)


def _peer_s(scenario: mvvjax.Scenario, optimum_j: float, solver: str) -> float:
    y, spent_s = mixed_integer.solve(scenario, solver)
    is_right = y is not None and mvvjax.solve(scenario.replace(selection=y)).energy_j <= optimum_j * (
        1 + _PEER_TOLERANCE
    )
    return spent_s if is_right else np.nan


def _against_peers(users: int, spread_db: float, seeds: range) -> list[str]:
    ours_s, peers_s = [], []
    for scenario in (random_cell(seed, users, spread_db=spread_db) for seed in seeds):
        solution, spent_s = _ours(scenario)
        ours_s.append(spent_s)
        peers_s.append([_peer_s(scenario, float(solution.energy_j), solver) for solver in mixed_integer.SOLVERS])

    cells = f"{users} users, {f'over {spread_db:g} dB' if spread_db else 'alike'}"
    by_solver = np.array(peers_s).T
    return [cells, *map(median_duration, (ours_s, *by_solver)), times(np.fmin.reduce(by_solver) / ours_s)]


def _alone(name: str, draw: Callable[[int], mvvjax.Scenario], objective: str, seeds: range) -> list[str]:
    solutions, times_s = zip(*(_ours(draw(seed), objective) for seed in seeds), strict=True)
    proven = sum(each.status in (mvvjax.Status.OPTIMAL, mvvjax.Status.INFEASIBLE) for each in solutions)
    return [name, duration(np.median(times_s)), duration(max(times_s)), f"{proven} of {len(seeds)}"]


def measure(run: Run) -> Blocks:
    seeds, many = fresh_seeds(run.size(1, 3)), fresh_seeds(run.size(2, 20))
    mixed_integer.warm_up()
    rows = [_against_peers(users, spread_db, seeds) for users in (3, 5)[: run.size(1, 2)] for spread_db in (0, 10)]
    unequal = partial(random_cell, users=10, spread_db=10)
    kinds = {
        "Alike": (partial(random_cell, users=10), "energy"),
        "Path losses over 10 dB": (unequal, "energy"),
        "The same, with free synthesis": (partial(unequal, server_synthesis_j=0, user_synthesis_j=0), "energy"),
        "The same, under a peak of 50 mW": (partial(unequal, peak_power_w=0.05), "energy"),
        "The same, for utility within 10 mJ": (partial(unequal, server_budget_j=0.01), "utility"),
        "Alike, with 201 views": (partial(random_cell, users=10, cameras=21, subdivisions=10), "energy"),
    }
    hard = [_alone(name, *kind, many) for name, kind in kinds.items()]
    names = [conic.NAMES[solver] for solver in mixed_integer.SOLVERS]
    return {
        "exact": table(["Cells", "`exact`", *names, "Times faster than the fastest"], rows, seeds),
        "exact-alone": table(["Ten users", "Median", "Slowest", "Proven within 30 s"], hard, many),
        "exact-headline": line(
            [
                "The proven best selection for five unequal users",
                rows[-1][1],
                f"{rows[-1][-1].split()[0]} times as long, by mixed-integer programming",
            ]
        ),
    }
