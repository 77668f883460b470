"""`dc-plain` against Algorithm 2 as the paper ran it, with a conic solver for each Problem 7."""

import itertools
import math
from collections.abc import Callable
from functools import cache, partial

import cvxpy as cp
import numpy as np
from manual import Blocks, table

import mvvjax
from benchmarks import conic
from benchmarks.cells import random_cell
from benchmarks.conic import link_of
from benchmarks.harness import Run, mean_and_worst, median_duration, timed, times
from benchmarks.street import street_cell
from mvvjax.selection.problem import problem_of

_RESTARTS, _MOST_ROUNDS = mvvjax.Solver().restarts, 20
# A penalty that rises like this lets the conic solver finish, and ends nearer the optimum than one large one.
_FIRST_PENALTY_J, _PENALTY_GROWTH = 0.5e-3, 1.8
_BINARY = 1e-3
# Under a peak, a restart can stay fractional whatever the solver does.
_STARTS_FOR_A_SETTING = 3
# Of the 21 pairs of a solver and a scaling, after the first instance.
_MOST_TRIES = 7
_KINDS = {
    "Street, 8 users": partial(street_cell, users=8, states=16, cameras=5),
    "Two levels, 5 users": partial(random_cell, users=5, spread_db=3),
}

# From a seed, the seconds in the solver and the energy where it ends. Both are infinite if it does not finish.
Restart = Callable[[int], tuple[float, float]]


def _restarts(scenario: mvvjax.Scenario, solver: str, scaling: conic.Scaling) -> Restart:
    own, left, right = problem_of(scenario, "energy").menus.windows()
    pull_j = cp.Parameter(own.shape)
    model, variable = conic.problem_7(scenario, pull_j, scaling)

    def restart(seed: int) -> tuple[float, float]:
        random = np.random.default_rng(seed)
        receives = np.where(left.any(axis=1), random.random(len(own)), 1)[:, None]
        weights = [side * random.exponential(size=own.shape) for side in (left, right)]
        sides = sum(side / np.maximum(side.sum(axis=1, keepdims=True), 1e-300) for side in weights)
        y, spent_s = own * receives + (1 - receives) * sides, 0.0
        for penalty_j in _FIRST_PENALTY_J * _PENALTY_GROWTH ** np.arange(_MOST_ROUNDS):
            pull_j.value = penalty_j * (1 - 2 * y)
            if math.isnan((attempt := conic.attempt(model, solver, conic.TOLERANCE)).value_j):
                break
            y, spent_s = variable.value, spent_s + attempt.seconds
            if np.abs(y - y.round()).max() < _BINARY:
                return spent_s, float(mvvjax.solve(scenario.replace(selection=y.round().clip(0))).energy_j)
        return math.inf, math.inf

    return restart


def _by_conic(scenario: mvvjax.Scenario, peer: conic.Peer, restarts: int) -> tuple[float, float]:
    """The seconds of 16 restarts that finish, and the least energy."""
    settings = list(itertools.product(conic.SOLVERS, conic.scalings(link_of(scenario), 4)))
    with_setting = cache(lambda place: cache(_restarts(scenario, *settings[place])))

    def first_to_finish_s(place: int) -> float:
        timings_s = (with_setting(place)(seed)[0] for seed in range(min(restarts, _STARTS_FOR_A_SETTING)))
        return next(filter(math.isfinite, timings_s), math.inf)

    place, _ = peer.best([partial(first_to_finish_s, place) for place in range(len(settings))])
    if place is None:
        return math.nan, math.inf
    spent_s, energies_j = np.array([with_setting(place)(seed) for seed in range(restarts)]).T
    return _RESTARTS * spent_s[spent_s < math.inf].mean(), energies_j.min()


def _rows(name: str, draw: Callable[[int], mvvjax.Scenario], run: Run) -> list[list[str]]:
    peer, found_j = conic.Peer(_MOST_TRIES), []

    def seconds_of_sides(scenario: mvvjax.Scenario, best: mvvjax.Solution) -> tuple[float, float]:
        solve = partial(mvvjax.solve, scenario, method="dc-plain")
        conic_s, conic_j = _by_conic(scenario, peer, run.count(_RESTARTS))
        found_j.append([best.energy_j, solve().energy_j, conic_j])
        return timed(solve, repeats=5)[0].median_s, conic_s

    times_s = run.until_compared(itertools.starmap(seconds_of_sides, run.optima(draw))).T
    optima_j, *energies_j = np.transpose(found_j)
    is_common = np.isfinite(energies_j).all(axis=0)
    return [
        [
            name,
            side,
            median_duration(own_s),
            times(own_s / times_s[0]),
            *(f"{1e3 * each_j[is_common].mean():.4g} mJ" for each_j in (own_j, optima_j)),
            mean_and_worst(own_j / optima_j - 1),
        ]
        for side, own_s, own_j in zip(("`dc-plain`", "Conic restarts"), times_s, energies_j, strict=True)
    ]


def measure(run: Run) -> Blocks:
    header = ["Cells", "Method", "Time", "Times as long", "Mean energy", "Mean optimum", "Mean and worst excess"]
    return {"dc": table(header, [row for kind in _KINDS.items() for row in _rows(*kind, run)])}
