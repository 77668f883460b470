"""`auto` and `shortlist` on every family of cells."""

from collections.abc import Iterable

import numpy as np

import mvvjax
from benchmarks.families import FAMILIES, objective_of
from benchmarks.harness import Blocks, Run, duration, fresh_seeds, table
from mvvjax.jaxtools.clock import Deadline

COLUMNS = ("Median time", "Slowest", "Proven", "Mean gap")
# The family, its users, states and cameras, and how many cells.
_ROWS = (
    ("Within 10 dB", 10, 64, 6, 16),
    ("Within 20 dB", 10, 64, 6, 16),
    ("Within 30 dB", 10, 64, 6, 16),
    ("Within 10 dB", 30, 64, 6, 8),
    ("Within 20 dB", 30, 64, 6, 8),
    ("Within 30 dB", 30, 64, 6, 8),
    ("Street", 10, 64, 12, 16),
    ("Street", 30, 64, 12, 8),
    ("Street", 60, 64, 12, 4),
    ("Street", 100, 64, 12, 3),
    ("Outages", 10, 64, 6, 16),
    ("Skewed probabilities", 10, 64, 12, 16),
    ("Tight budget", 10, 64, 12, 8),
    ("Tight peak", 20, 6, 3, 8),
    ("Peak too low", 20, 6, 3, 8),
)


def _excess(quick: mvvjax.Solution, best: mvvjax.Solution) -> float:
    return float(
        1 - quick.utility / best.utility if best.objective == "utility" else quick.energy_j / best.energy_j - 1
    )


def _quality(excesses: list[float]) -> str:
    found = [max(each, 0) for each in excesses if np.isfinite(each)]
    quality = f"{np.mean(found):.2%}, {max(found):.1%}" if found else ""
    return quality + f" ({len(found)} of {len(excesses)} found)" * (len(found) < len(excesses))


def searched(cells: Iterable[mvvjax.Scenario], *heuristics: str) -> list[str]:
    """The `COLUMNS`, and one for each heuristic."""
    times_s, gaps, excesses = [], [], dict[str, list[float]]((method, []) for method in heuristics)
    for scenario in cells:
        watch = Deadline(spares_compilation=True)
        best = mvvjax.solve(scenario, objective_of(scenario))
        times_s.append(watch.elapsed_s)
        gaps.append(0.0 if best.status in (mvvjax.Status.OPTIMAL, mvvjax.Status.INFEASIBLE) else float(best.gap))
        for method in heuristics if best.ok else ():
            quick = mvvjax.solve(scenario, objective_of(scenario), method)
            excesses[method].append(_excess(quick, best) if quick.ok else np.nan)
    times, proven = map(duration, (np.median(times_s), max(times_s))), f"{gaps.count(0)} of {len(gaps)}"
    return [*times, proven, f"{np.mean(gaps):.2%}", *map(_quality, excesses.values())]


def measure(run: Run) -> Blocks:
    seeds, rows = fresh_seeds(max(count for *_, count in _ROWS)), []
    for family, users, states, cameras, count in _ROWS:
        cells = [FAMILIES[family](seed, users, states, cameras) for seed in seeds[: run.size(1, count)]]
        if users <= run.size(10, 100):
            rows.append([family, str(users), *searched(cells, "shortlist")])
    return {"proofs": table(["Family", "Users", *COLUMNS, "`shortlist`'s mean and worst excess"], rows, seeds)}
