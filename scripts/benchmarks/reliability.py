"""The stress count, beside the conic solvers' on a sample, and the accuracy of float32. Nothing here is timed."""

import multiprocessing
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import mvvjax
from benchmarks import conic, stress
from benchmarks.conic import Link
from benchmarks.harness import Blocks, Run, fresh_seeds, table


class Shape(NamedTuple):
    users: int
    states: int
    has_peak: bool
    cases: int


_SHAPES = (
    Shape(3, 4, False, 25_000),
    Shape(3, 4, True, 15_000),
    Shape(12, 64, False, 38_000),
    Shape(12, 64, True, 15_000),
    Shape(100, 64, False, 3000),
    Shape(100, 64, True, 500),
    Shape(12, 1024, False, 2400),
    Shape(12, 2048, True, 100),
    Shape(12, 8192, False, 1000),
)
_CASES_AT_ONCE = 500


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())


def _stress(pool: ProcessPoolExecutor, run: Run) -> str:
    seeds, first, jobs = fresh_seeds(sum(shape.cases for shape in _SHAPES)), 0, []
    for users, states, has_peak, cases in _SHAPES:
        own, first = seeds[first : first + run.size(cases // 100, cases)], first + cases
        parts = (own[start : start + _CASES_AT_ONCE] for start in range(0, len(own), _CASES_AT_ONCE))
        jobs.append([pool.submit(stress.tally, part, states, has_peak, users) for part in parts])
    rows = []
    for shape, parts in zip(_SHAPES, jobs, strict=True):
        verdicts, steps = zip(*(part.result() for part in parts), strict=True)
        counts = sum(verdicts, Counter[str]())
        sizes = f"{shape.users}", f"{shape.states:,}", "yes" if shape.has_peak else "no", f"{counts.total():,}"
        rows.append([*sizes, _listed(counts), f"{np.median(np.concatenate(steps)):.0f}"])
    return table(["Users, at most", "States", "Peak power", "Cases", "Outcome", "Median steps"], rows, seeds)


def _peers(seeds: range) -> list[str]:
    right = Counter[str]()
    for case in map(stress.draw, seeds):
        link = Link(case.gains, case.probabilities, case.rate_bps, stress.BANDWIDTH_HZ, stress.SLOT_S, stress.NOISE_W)
        optimum_j = float(case.allocate().transmit_j)
        # The first scaling is the answer itself, which no user would have.
        scalings = [conic.Scaling(optimum_j), *conic.scalings(link, case.y.any(axis=0).sum())]
        for solver in ("CLARABEL", "ECOS", "MOREAU"):
            values_j = (conic.attempt(conic.allocation_model(case.y, link, each), solver).value_j for each in scalings)
            right[conic.NAMES[solver]] += any(abs(value_j / optimum_j - 1) <= conic.CHECKED_TO for value_j in values_j)
    counts = ", ".join(f"{name} {count}" for name, count in right.items())
    return [
        f"Conic solvers, on {len(seeds)} cases",
        f"A value within 1e-4, at the best of six scalings: {counts}",
    ]


def _float32(seeds: range) -> list[str]:
    statuses, errors, dishonest = Counter[str](), [], 0
    for case in map(stress.draw, seeds):
        answer, truth_j = case.allocate(solver=mvvjax.Solver(precision="float32")), case.allocate().transmit_j
        statuses[f"`{answer.status.name}`"] += 1
        dishonest += answer.lower_bound_j > truth_j
        if answer.ok:
            errors.append(answer.transmit_j / truth_j - 1)
            dishonest += stress.least_rate_share(case, answer.time_s, answer.power_w) < 1 - 1e-9
            dishonest += answer.status == mvvjax.Status.OPTIMAL and errors[-1] > 1e-5
    median, tail, worst = np.percentile(errors, [50, 99, 100])
    return [
        f"mvvjax in float32, on {len(seeds):,} cases",
        f"{_listed(statuses)}; {dishonest} with a false bound, status or rate. Energy above float64's: median "
        f"{median:.0e}, 99th percentile {tail:.0e}, worst {worst:.0e}",
    ]


def measure(run: Run) -> Blocks:
    seeds = fresh_seeds(run.size(50, 2000))
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        others = pool.submit(_peers, seeds[: run.size(3, 100)]), pool.submit(_float32, seeds)
        return {
            "stress": _stress(pool, run),
            "stress-others": table(["Solver", "Outcome"], [each.result() for each in others], seeds),
        }
