"""`dc` against Algorithm 2 as the paper ran it, with a conic solver for each Problem 7."""

import math
from functools import partial

import numpy as np

import mvvjax
from benchmarks import conic
from benchmarks.harness import Row, random_cell, ratio_row, row, timed
from mvvjax.model.link import link_of
from mvvjax.selection.problem import problem_of

_RESTARTS, _TIMED_RESTARTS, _MOST_ROUNDS = 16, 2, 30
# "Sufficiently large": ten syntheses at the server.
_PENALTY_J = 0.01


def _fastest_setting(scenario: mvvjax.Scenario) -> tuple[str, conic.Scaling, str]:
    """The solver and scaling that solve the relaxation soonest, and how many settings failed."""
    no_pull, scalings = np.zeros((scenario.users, scenario.grid.size)), conic.scalings(link_of(scenario), 4)
    attempts = {
        (solver, scaling): conic.attempt(conic.problem_7(scenario, no_pull, scaling)[0], solver)
        for solver in conic.SOLVERS
        for scaling in scalings
    }
    agreed_j = np.nanmedian([attempt.value_j for attempt in attempts.values()])
    right = {key: attempt.seconds for key, attempt in attempts.items() if abs(attempt.value_j / agreed_j - 1) < 1e-3}
    return *min(right, key=right.__getitem__), f"{len(attempts) - len(right)} of {len(attempts)}"


def _restart(scenario: mvvjax.Scenario, seed: int, solver: str, scaling: conic.Scaling) -> tuple[float, int, float]:
    """Solver seconds, convex problems solved, and the energy where it ends, rounded if need be."""
    random = np.random.default_rng(seed)
    own, left, right = problem_of(scenario, "energy").windows()
    receives = np.where(left.any(axis=1), random.random(len(own)), 1)[:, None]
    weights = [side * random.exponential(size=own.shape) for side in (left, right)]
    y = own * receives + (1 - receives) * sum(
        side / np.maximum(side.sum(axis=1, keepdims=True), 1e-300) for side in weights
    )
    spent_s, rounds, moved = 0.0, 0, math.inf
    while moved > 1e-3 and rounds < _MOST_ROUNDS:
        model, variable = conic.problem_7(scenario, _PENALTY_J * (1 - 2 * y), scaling)
        attempt = conic.attempt(model, solver)
        spent_s, rounds = spent_s + attempt.seconds, rounds + 1
        if math.isnan(attempt.value_j):
            return spent_s, rounds, math.inf
        moved, y = np.abs(variable.value - y).max(), variable.value
    heaviest = sum(np.eye(own.shape[1])[np.where(side, y, -1).argmax(axis=1)] for side in (left, right))
    rounded = np.where(y[own][:, None] >= 0.5, own, heaviest)
    return spent_s, rounds, float(mvvjax.solve(scenario.replace(selection=rounded)).energy_j)


def measure(quick: bool) -> list[Row]:
    scenario = random_cell(1, users=8)
    solve = partial(mvvjax.solve, scenario, method="dc", solver=mvvjax.Solver(restarts=_RESTARTS))
    (ours,), energy_j = timed(solve, repeats=5 if quick else 30), solve().energy_j
    solver, scaling, failures = _fastest_setting(scenario)
    spent_s, rounds, ends_j = zip(
        *(_restart(scenario, seed, solver, scaling) for seed in range(_TIMED_RESTARTS)), strict=True
    )
    peer_s = float(np.mean(spent_s)) * _RESTARTS
    ending = f"the better ending at {min(ends_j) * 1e3:.2f} mJ" if min(ends_j) < math.inf else "both ending in failure"
    detail = (
        f"{ours}, {energy_j * 1e3:.2f} mJ; the optimum is {mvvjax.solve(scenario).energy_j * 1e3:.2f} mJ. "
        f"{solver.title()}: {peer_s:.0f} s, scaled from {_TIMED_RESTARTS} restarts with {sum(rounds)} convex problems, "
        f"{ending}; {failures} solver settings failed"
    )
    work = "`dc`, 16 restarts, eight users"
    if max(ends_j) == math.inf:  # a restart that failed says nothing of how long one takes
        return [row(work, f"{ours.median_s * 1e3:.3g} ms", detail)]
    result = ratio_row(work, peer_s / ours.median_s, 500, detail)
    return [result | {"holds": bool(result["holds"] and energy_j <= min(ends_j) * (1 + 1e-6))}]
