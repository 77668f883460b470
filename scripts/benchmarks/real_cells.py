"""The searches and the stress test with a real modem, rates by view and users who may be left out."""

from functools import partial

import numpy as np

import mvvjax
from benchmarks import stress
from benchmarks.families import FAMILIES
from benchmarks.harness import Blocks, Run, fresh_seeds, table
from benchmarks.proofs import COLUMNS, searched
from benchmarks.street import with_modem

# The family, its users and cameras, the power on the air, the cost of an unserved user, and how many cells.
_ROWS = (
    ("Street", 10, 12, 0, 1, 32),
    ("Street", 10, 12, 2.5, 1, 32),
    ("Street", 10, 12, 17, 2, 32),
    ("Street", 10, 12, 55, 10, 32),
    ("Street", 30, 12, 2.5, 1, 8),
    ("Street", 30, 12, 17, 2, 8),
    ("Outages", 10, 6, 2.5, 1, 6),
)
# A viewer's PSNR in dB, by the distance of its views; and if it is left out.
_PSNR_DB, _UNSERVED_DB = partial(np.interp, xp=[0, 0.5, 1, 2, 11], fp=[41, 38, 36, 33, 20]), 15
# The most users, the states, and how many cases.
_SHAPES = ((3, 4, 6000), (12, 64, 6000), (100, 64, 200), (12, 2048, 100))


def _cell(family: str, users: int, cameras: int, on_air_w: float, unserved_j: float, seed: int) -> mvvjax.Scenario:
    return with_modem(FAMILIES[family](seed, users, 64, cameras), seed, on_air_w, unserved_j)


def _searches(run: Run) -> str:
    seeds, rows = fresh_seeds(max(count for *_, count in _ROWS)), []
    for family, users, cameras, on_air_w, unserved_j, count in _ROWS:
        cells = map(partial(_cell, family, users, cameras, on_air_w, unserved_j), seeds[: run.size(1, count)])
        if users <= run.size(10, 30):
            rows.append(
                [family, str(users), f"{on_air_w:g} W, {unserved_j:g} J", *searched(cells, "shortlist", "dc-plain")]
            )
    header = [
        "Family",
        "Users",
        "On the air, unserved",
        *COLUMNS,
        "`shortlist`'s mean and worst excess",
        "`dc-plain`'s",
    ]
    return table(header, rows, seeds)


def _for_quality(spare: float, seed: int) -> mvvjax.Scenario:
    """The budget has this share to spare over the transmit energy of the plan of least energy."""
    scenario = _cell("Street", 10, 12, 17, 2, seed)
    budget_j = (1 + spare) * mvvjax.solve(scenario).transmit_j
    curve = {"utility": _PSNR_DB, "near_utility": _PSNR_DB, "unserved_utility": _UNSERVED_DB}
    return scenario.replace(server_budget_j=budget_j, **curve)


def _quality(run: Run) -> str:
    seeds, rows = fresh_seeds(run.size(1, 10)), []
    for spare in (0.5, 0.05)[: run.size(1, 2)]:
        rows.append([f"{1 + spare:.0%}", *searched(map(partial(_for_quality, spare), seeds), "shortlist")])
    return table(["Budget", *COLUMNS, "`shortlist`'s mean and worst shortfall"], rows, seeds)


def _stress(run: Run) -> str:
    seeds, first, rows = fresh_seeds(sum(cases for *_, cases in _SHAPES)), 0, []
    for users, states, cases in _SHAPES:
        own, first = seeds[first : first + run.size(cases // 100, cases)], first + cases
        verdicts, steps = stress.tally(own, states, users=users, has_modem=True)
        outcome = ", ".join(f"{count:,} {name}" for name, count in verdicts.most_common())
        rows.append([str(users), f"{states:,}", f"{len(own):,}", outcome, f"{np.median(steps):.0f}"])
    return table(["Users, at most", "States", "Cases", "Outcome", "Median steps"], rows, seeds)


def measure(run: Run) -> Blocks:
    return {"real-cells": _searches(run), "real-cells-quality": _quality(run), "real-cells-stress": _stress(run)}
