"""The stress count, beside the conic solvers' on a sample, and the accuracy of float32."""

from collections import Counter

import numpy as np

import mvvjax
from benchmarks import conic, stress
from benchmarks.harness import Row, fresh_seeds, row
from mvvjax.model.link import Link


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())


def _peers(count: int) -> Row:
    right = Counter[str]()
    for case in map(stress.draw, range(count)):
        link = Link(*case[1:], stress.BANDWIDTH_HZ, stress.SLOT_S, stress.NOISE_W)
        optimum_j = float(case.allocate().transmit_j)
        # The last scaling is the answer itself, which no user would have.
        scalings = [*conic.scalings(link, case.y.any(axis=0).sum()), conic.Scaling(optimum_j)]
        for solver in conic.SOLVERS:
            values_j = (conic.attempt(conic.allocation_model(case.y, link, each), solver).value_j for each in scalings)
            right[solver.title()] += any(abs(value_j / optimum_j - 1) <= 1e-4 for value_j in values_j)
    detail = "Cases with a value within 1e-4 of the proven one, at the best of six scalings"
    return row(f"Conic solvers on the first {count} stress cases", _listed(right), detail)


def _float32(count: int) -> Row:
    statuses, errors, dishonest = Counter[str](), [], 0
    for case in map(stress.draw, range(count)):
        answer, truth_j = case.allocate(solver=mvvjax.Solver(precision="float32")), case.allocate().transmit_j
        statuses[answer.status.name] += 1
        dishonest += answer.lower_bound_j > truth_j
        if answer.ok:
            errors.append(answer.transmit_j / truth_j - 1)
            dishonest += stress.least_rate_share(case, answer.time_s, answer.power_w) < 1 - 1e-9
            dishonest += answer.status == mvvjax.Status.OPTIMAL and errors[-1] > 1e-5
    median, tail, worst = np.percentile(errors, [50, 99, 100])
    detail = (
        f"Energy above float64's: 99th percentile {tail:.0e}, worst {worst:.0e}. {_listed(statuses)}; "
        f"{dishonest} with a false bound, status or rate"
    )
    return row(f"float32 on {count:,} stress cases", f"median error {median:.0e}", detail, "honest", not dishonest)


def _stress(count: int, states: int) -> Row:
    seeds = fresh_seeds(count)
    verdicts, steps = stress.tally(seeds, states)
    detail = f"Seeds from {seeds[0]}. Newton steps: median {np.median(steps):.0f}, most {max(steps)}"
    work = f"Stress, {count:,} allocations of {states:,} states"
    return row(work, _listed(verdicts), detail, "no failures", verdicts["proven"] == count)


def measure(quick: bool) -> list[Row]:
    count = 500 if quick else 10_000
    return [_stress(count, 64), _stress(count // 10, 8192), _peers(10 if quick else 100), _float32(count // 5)]
