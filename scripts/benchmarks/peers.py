"""One allocation and one proven optimum, against the fastest conic solver's time for one allocation."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import mvvjax
from benchmarks import conic
from benchmarks.harness import CASES, LINK, SOLVER, Row, ratio_row, row, timed
from mvvjax.jaxtools.logarithm import log1p
from mvvjax.model.link import link_of

# A peer's answer counts if its value is this close, a hundred times looser than what is asked of us.
_PEER_TOLERANCE = 1e-4


def fastest_conic(scenario: mvvjax.Scenario, optimum_j: float, repeats: int) -> tuple[float, str]:
    """The median solver time of the fastest solver and scaling that gets the answer."""
    link, y = link_of(scenario), scenario.selection
    scalings, medians_s, notes = conic.scalings(link, y.any(axis=0).sum()), [], []
    for solver in conic.SOLVERS:

        def attempt(scaling: conic.Scaling, solver: str = solver) -> conic.Attempt:
            return conic.attempt(conic.allocation_model(y, link, scaling), solver)

        tried = {scaling: attempt(scaling) for scaling in scalings}
        right = [scaling for scaling in scalings if abs(tried[scaling].value_j / optimum_j - 1) <= _PEER_TOLERANCE]
        outcome = "no answer"
        if right:
            times_s = [attempt(min(right, key=tried.__getitem__)).seconds for _ in range(repeats)]
            medians_s.append(float(np.median(times_s)))
            outcome = f"{medians_s[-1]:.2f} s ({min(times_s):.2f} to {max(times_s):.2f})"
        notes.append(f"{solver.title()} {outcome}, {len(scalings) - len(right)} of {len(scalings)} scalings failed")
    return min(medians_s), "; ".join(notes)


def _logarithm_pass_s(pairs: int, states: int) -> float:
    passes = 200
    with jax.enable_x64():
        gain = jnp.linspace(1.0, 100.0, pairs * states).reshape(pairs, states)
        loop = jax.jit(lambda gain: jax.lax.fori_loop(0, passes, lambda _, nats: log1p(nats * gain), gain))
        return timed(partial(loop, gain), repeats=20)[0].median_s / passes


def measure(quick: bool) -> list[Row]:
    scenario = mvvjax.load(CASES / "fixed-ten-users.toml")
    channel = scenario.channel
    allocate = partial(mvvjax.allocate, scenario.selection, channel.gains, channel.probabilities, **LINK)
    ours, default = timed(partial(allocate, solver=SOLVER), allocate, repeats=300)
    answer = allocate(solver=SOLVER)
    peer_s, peers = fastest_conic(scenario, float(allocate().transmit_j), 1 if quick else 5)
    floor_s = answer.steps * _logarithm_pass_s(int(scenario.selection.sum()), len(channel.gains))

    cells = [mvvjax.load(path) for path in sorted(CASES.glob("energy-10users-*.toml"))]
    solves = [partial(mvvjax.solve, cell, method="exact") for cell in cells]
    exact_s = [timing.median_s for timing in timed(*solves, repeats=3 if quick else 15)]
    proven = sum(solve().status == mvvjax.Status.OPTIMAL for solve in solves)
    gap = 1 - answer.lower_bound_j / answer.transmit_j
    return [
        ratio_row(
            "One allocation, ten users",
            peer_s / ours.median_s,
            300,
            f"{ours}, {answer.steps} steps, gap {gap:.0e}. At the default tolerance: {default.median_s * 1e3:.3g} ms, "
            f"{peer_s / default.median_s:.0f} times. {peers}",
        ),
        row(
            "Above the floor",
            f"{ours.median_s / floor_s:.0f} times",
            f"One pass over the logarithms for each Newton step takes {floor_s * 1e3:.2g} ms in all",
        ),
        ratio_row(
            "`exact`, ten users, against one conic allocation",
            peer_s / float(np.median(exact_s)),
            20,
            f"Median {np.median(exact_s) * 1e3:.3g} ms over {len(cells)} cells, from {min(exact_s) * 1e3:.3g} to "
            f"{max(exact_s) * 1e3:.3g} ms; {proven} proven",
        ),
    ]
