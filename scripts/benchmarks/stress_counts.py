"""The stress count, beside the conic solvers' on a sample, and the accuracy of float32. Nothing here is timed."""

from collections import Counter

import numpy as np
from manual import Blocks, table

import mvvjax
from benchmarks import conic, stress
from benchmarks.conic import Link
from benchmarks.harness import Run

_RADIOS = {"Ideal": {}, "With a peak": {"has_peak": True}, "Real": {"has_modem": True}}
# The radio, the most users, the states, and how many cases.
_SHAPES = (
    ("Ideal", 12, 64, 4000),
    ("Ideal", 100, 64, 200),
    ("Ideal", 12, 1024, 100),
    ("Ideal", 12, 8192, 50),
    ("With a peak", 12, 64, 2000),
    ("Real", 12, 64, 3000),
    ("Real", 12, 2048, 20),
)


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())


def _row(radio: str, users: int, states: int, seeds: range) -> list[str]:
    verdicts, steps = stress.tally(seeds, states, users=users, **_RADIOS[radio])
    return [radio, str(users), f"{states:,}", f"{len(seeds):,}", _listed(verdicts), f"{np.median(steps):.0f}"]


def _peers(seeds: range) -> list[str]:
    right = Counter[str]()
    for case in map(stress.draw, seeds):
        link = Link(case.gains, case.probabilities, case.rate_bps, stress.BANDWIDTH_HZ, stress.SLOT_S, stress.NOISE_W)
        optimum_j = float(case.allocate().transmit_j)
        # The first scaling is the answer itself, which no user would have.
        scalings = [conic.Scaling(optimum_j), *conic.scalings(link, case.y.any(axis=0).sum())]
        for solver in conic.SOLVERS:
            values_j = (conic.attempt(conic.allocation_model(case.y, link, each), solver).value_j for each in scalings)
            right[conic.NAMES[solver]] += any(conic.is_right(value_j, optimum_j) for value_j in values_j)
    counts = ", ".join(f"{name} {count}" for name, count in right.items())
    return [
        f"Conic solvers, on {len(seeds)} cases",
        f"A value within 1e-4, at any of their scalings: {counts}",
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
    rows = [_row(*shape, run.seeds(cases)) for *shape, cases in run.rows(_SHAPES)]
    return {
        "stress": table(["Radio", "Users, at most", "States", "Cases", "Outcome", "Median steps"], rows),
        "stress-others": table(["Solver", "Outcome"], [_peers(run.seeds(50)), _float32(run.seeds(1000))]),
    }
