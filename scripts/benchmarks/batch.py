"""A batch of allocations under `jit` and `vmap`, against Moreau's batched solve."""

import itertools
import math
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import jax
import moreau
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.moreau_conif import dims_to_solver_cones
from manual import Blocks, line, table

import mvvjax
from benchmarks import conic
from benchmarks.cells import rayleigh_cell
from benchmarks.conic import Link, link_of
from benchmarks.harness import TEN_USERS, Run, median_duration, seconds, times
from benchmarks.street import street_cell

_DRAWS, _STATES = 32, 64


def _faded(link: Link, seed: int) -> np.ndarray:
    """[draws, S, K]: the same mean gains, each with fresh fading."""
    return link.gains.mean(axis=0) * np.random.default_rng([seed, 3]).exponential(size=(_DRAWS, *link.gains.shape))


@jax.jit
def _ours_j(y: Any, link: Link, gains: Any) -> Any:
    def one(own: Any) -> Any:
        return mvvjax.allocate(y, **link._replace(gains=own)._asdict(), solver=conic.SOLVER).transmit_j

    return jax.vmap(one)(gains)


def _moreau_s(y: np.ndarray, link: Link, gains: np.ndarray, optima_j: np.ndarray, scaling: conic.Scaling) -> float:
    """For each draw that it gets right, if that is most of them. Only loading the numbers and solving are timed."""
    parameter = cp.Parameter(link.gains.shape, nonneg=True)
    model, posed = conic.allocation_model(y, link, scaling, parameter), []
    for own in gains:
        parameter.value = conic.snr_gains(link._replace(gains=own), scaling)
        posed.append(model.problem.get_problem_data("MOREAU")[0])
    first, matrices = posed[0], [each["A"].tocsr() for each in posed]
    cones = dims_to_solver_cones(first["dims"])
    cones.dir_cones = [moreau.DirectConeSpec(kind=each.kind, indices=each.indices) for each in first["dir_cones"]]
    settings = moreau.Settings(device="cpu", batch_size=len(gains), **conic.options_for("MOREAU", conic.TOLERANCE))
    (rows, columns), pattern = matrices[0].shape, (matrices[0].indptr, matrices[0].indices)
    solver = moreau.CompiledSolver(columns, rows, np.zeros(columns + 1, int), [], *pattern, cones, settings)
    values, costs, sides = (
        np.stack([each.data for each in matrices]),
        *(np.stack([each[key] for each in posed]) for key in "cb"),
    )
    began_s = time.perf_counter()
    solver.setup(np.zeros((len(gains), 0)), values)
    found = solver.solve(costs, sides)
    spent_s = time.perf_counter() - began_s
    right = sum(map(conic.is_right, model.unit_j * (costs * found.x).sum(axis=1), optima_j))
    return spent_s / len(gains) if right >= 0.9 * np.isfinite(optima_j).sum() else math.inf


def _row(name: str, instances: Iterator[tuple[np.ndarray, Link]], run: Run) -> list[str]:
    peer = conic.Peer()

    def both_s(instance: tuple[np.ndarray, Link], seed: int) -> list[float]:
        y, link = instance
        gains, scalings = _faded(link, seed), conic.scalings(link, y.any(axis=0).sum())
        optima_j = np.asarray((ours := partial(_ours_j, y, link, gains))())
        peer_s = peer.best([partial(_moreau_s, y, link, gains, optima_j, each) for each in scalings])[1]
        return [np.median([seconds(ours) for _ in range(5)]) / _DRAWS, peer_s]

    ours_s, peers_s = run.until_compared(map(both_s, instances, itertools.count(run.seed))).T
    return [name, median_duration(ours_s), median_duration(peers_s), times(peers_s / ours_s)]


def measure(run: Run) -> Blocks:
    y, streets = mvvjax.load(TEN_USERS).selection, run.optima(partial(street_cell, users=10, states=_STATES))
    kinds = {
        "Street": ((best.y, link_of(cell)) for cell, best in streets),
        "Within 10 dB": ((y, link_of(rayleigh_cell(seed, 10, _STATES))) for seed in itertools.count(run.seed)),
    }
    with jax.enable_x64():
        rows = [_row(*kind, run) for kind in kinds.items()]
    return {
        "batch": table(["Cells", "mvvjax, for each draw", "Moreau, for each draw", "Times faster"], rows),
        "batch-headline": line([f"The same in {_STATES} states, for each draw of a batch", *rows[0][1:]]),
    }
