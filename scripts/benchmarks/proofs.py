"""`auto` and the two compiled heuristics on every family of cells, with the ideal radio and with a real modem."""

from collections.abc import Callable
from functools import partial

import numpy as np
from manual import Blocks, table

import mvvjax
from benchmarks.families import FAMILIES, objective_of
from benchmarks.harness import Run, duration, excess, mean_and_worst, solved
from benchmarks.street import with_modem

_HEURISTICS = ("shortlist", "dc-plain")
_COLUMNS = ("Median time", "Slowest", "Proven", "Mean gap", *(f"`{name}`" for name in _HEURISTICS))
# The family, its users, states and cameras, and how many cells.
_IDEAL = (
    ("Street", 10, 64, 12, 32),
    ("Street", 60, 64, 12, 3),
    ("Skewed probabilities", 10, 64, 12, 16),
    ("Tight budget", 10, 64, 12, 8),
    ("Within 10 dB", 10, 64, 6, 16),
    ("Outages", 10, 64, 6, 16),
    ("Tight peak", 20, 6, 3, 4),
)
# The family, its users and cameras, the power on the air, the cost of an unserved user, and how many cells.
_WITH_MODEM = (
    ("Street", 10, 12, 0, 1, 32),
    ("Street", 10, 12, 17, 2, 32),
    ("Street", 30, 12, 17, 2, 5),
    ("Outages", 10, 6, 2.5, 1, 6),
)
# A viewer's PSNR in dB, by the distance of its views; and if it is left out.
_PSNR_DB, _UNSERVED_DB = partial(np.interp, xp=[0, 0.5, 1, 2, 11], fp=[41, 38, 36, 33, 20]), 15
# The budget for quality, over the transmit energy of the plan of least energy.
_BUDGET_FACTOR = 1.05


def _searched(draw: Callable[[int], mvvjax.Scenario], seeds: range) -> list[str]:
    """The `_COLUMNS`."""
    times_s, gaps, excesses = [], [], {method: list[float]() for method in _HEURISTICS}
    for scenario in map(draw, seeds):
        best, spent_s = solved(scenario, objective_of(scenario))
        times_s.append(spent_s)
        gaps.append(0.0 if best.stopped_by == "proof" else float(best.gap))
        for method in _HEURISTICS if best.ok else ():
            excesses[method].append(excess(mvvjax.solve(scenario, best.objective, method), best))
    times, proven = map(duration, (np.median(times_s), max(times_s))), f"{gaps.count(0)} of {len(gaps)}"
    return [*times, proven, f"{np.mean(gaps):.2%}", *map(mean_and_worst, excesses.values())]


def _modem_cell(
    family: str, users: int, cameras: int, on_air_w: float, unserved_j: float, seed: int
) -> mvvjax.Scenario:
    return with_modem(FAMILIES[family](seed, users, 64, cameras), seed, on_air_w, unserved_j)


def _for_quality(seed: int) -> mvvjax.Scenario:
    scenario = _modem_cell("Street", 10, 12, 17, 2, seed)
    curve = {"utility": _PSNR_DB, "near_utility": _PSNR_DB, "unserved_utility": _UNSERVED_DB}
    return scenario.replace(server_budget_j=_BUDGET_FACTOR * mvvjax.solve(scenario).transmit_j, **curve)


def measure(run: Run) -> Blocks:
    ideal, real = [], []
    for family, users, states, cameras, count in run.rows(_IDEAL):
        draw = partial(FAMILIES[family], users=users, states=states, cameras=cameras)
        ideal.append([family, str(users), *_searched(draw, run.seeds(count))])
    for family, users, cameras, on_air_w, unserved_j, count in run.rows(_WITH_MODEM):
        draw = partial(_modem_cell, family, users, cameras, on_air_w, unserved_j)
        real.append([family, str(users), f"{on_air_w:g} W, {unserved_j:g} J", *_searched(draw, run.seeds(count))])
    real.append(["Street, for quality", "10", "17 W", *_searched(_for_quality, run.seeds(8))])
    return {
        "proofs": table(["Family", "Users", *_COLUMNS], ideal),
        "proofs-with-modem": table(["Family", "Users", "On the air, unserved", *_COLUMNS], real),
    }
