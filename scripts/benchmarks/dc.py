"""`dc-plain` against Algorithm 2 as the paper ran it, with a conic solver for each Problem 7."""

import math
from functools import partial

import numpy as np

import mvvjax
from benchmarks import conic
from benchmarks.conic import link_of
from benchmarks.harness import Blocks, Run, duration, fresh_seeds, random_cell, table, timed, times
from mvvjax.selection.problem import problem_of

_RESTARTS, _MOST_ROUNDS = mvvjax.Solver().restarts, 20
# A penalty that rises like this lets the conic solver finish, and ends nearer the optimum than one large one.
_FIRST_PENALTY_J, _PENALTY_GROWTH = 0.5e-3, 1.8
_BINARY = 1e-3


def _restart(scenario: mvvjax.Scenario, seed: int, solver: str, scaling: conic.Scaling) -> tuple[float, float]:
    """Seconds in the solver, and the energy of the selection where it ends. That is infinite if it does not finish."""
    random = np.random.default_rng(seed)
    own, left, right = problem_of(scenario, "energy").menus.windows()
    receives = np.where(left.any(axis=1), random.random(len(own)), 1)[:, None]
    weights = [side * random.exponential(size=own.shape) for side in (left, right)]
    sides = sum(side / np.maximum(side.sum(axis=1, keepdims=True), 1e-300) for side in weights)
    y, spent_s = own * receives + (1 - receives) * sides, 0.0
    for penalty_j in _FIRST_PENALTY_J * _PENALTY_GROWTH ** np.arange(_MOST_ROUNDS):
        model, variable = conic.problem_7(scenario, penalty_j * (1 - 2 * y), scaling)
        attempt = conic.attempt(model, solver, conic.TOLERANCE)
        if math.isnan(attempt.value_j):
            break
        y, spent_s = variable.value, spent_s + attempt.seconds
        if np.abs(y - y.round()).max() < _BINARY:
            return spent_s, float(mvvjax.solve(scenario.replace(selection=y.round().clip(0))).energy_j)
    return math.inf, math.inf


def _row(seed: int, restarts: int) -> list[str]:
    scenario = random_cell(seed, users=5, spread_db=3)
    solve = partial(mvvjax.solve, scenario, method="dc-plain")
    ours_s, optimum_j = timed(solve, repeats=15)[0].median_s, mvvjax.solve(scenario).energy_j
    settings = [
        (solver, scaling)
        for solver in ("CLARABEL", "ECOS", "MOREAU")
        for scaling in conic.scalings(link_of(scenario), 4)
    ]
    fastest = min(settings, key=lambda setting: _restart(scenario, 0, *setting)[0])
    ends = np.array([_restart(scenario, start, *fastest) for start in range(restarts)])
    finished = ends[np.isfinite(ends[:, 0])]
    peer_s = _RESTARTS * finished[:, 0].mean() if len(finished) else math.nan
    energies = (
        f"{1e3 * each:.3f}" if each < math.inf else "none" for each in (optimum_j, solve().energy_j, ends[:, 1].min())
    )
    peer = f"{duration(peer_s)} ({conic.NAMES[fastest[0]]}, {len(finished)} of {restarts} finished)"
    return [duration(ours_s), peer, times([peer_s / ours_s]), *energies]


def measure(run: Run) -> Blocks:
    seeds = fresh_seeds(run.size(1, 4))
    header = ["`dc-plain`", "Conic restarts", "Times faster", "Optimum (mJ)", "`dc-plain` (mJ)", "Conic (mJ)"]
    return {"dc": table(header, [_row(seed, run.size(3, _RESTARTS)) for seed in seeds], seeds)}
