"""The energy and its gradient in the gains: against a conic solve and its duals, and against cvxpylayers."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import jax
import numpy as np
from cvxpylayers.jax import CvxpyLayer

import mvvjax
from benchmarks import conic
from benchmarks.conic import Link, link_of
from benchmarks.harness import LINK, SOLVER, Blocks, Run, duration, fresh_seeds, line, random_cell, table, timed, times

# A gradient counts if it is this near finite differences, as a share of their length.
_GRADIENT_TOLERANCE, _USERS, _REPEATS = 1e-2, 8, 3
_ROUTES = ("mvvjax", "A conic solve and its duals", "cvxpylayers")

Error = Callable[[Any], float]


def _energy_j(y: np.ndarray, probabilities: np.ndarray, gains: Any, solver: mvvjax.Solver = SOLVER) -> Any:
    return mvvjax.allocate(y, gains, probabilities, **LINK, solver=solver).transmit_j


def _error_of(y: np.ndarray, link: Link) -> Error:
    tight = partial(_energy_j, y, link.probabilities, solver=mvvjax.Solver(tolerance=1e-12))
    # Each user's gains move together, by shares that differ from state to state.
    moves = np.eye(_USERS)[:, None] * link.gains * np.random.default_rng(0).uniform(0.5, 1, link.gains.shape)
    expected = np.array([(tight(link.gains + 1e-5 * move) - tight(link.gains - 1e-5 * move)) / 2e-5 for move in moves])
    return lambda slope: float(
        np.linalg.norm((moves * np.asarray(slope)).sum(axis=(1, 2)) - expected) / np.linalg.norm(expected)
    )


def _by_duals(y: np.ndarray, link: Link, solver: str, scaling: conic.Scaling) -> tuple[float, Any]:
    """The envelope theorem. Only the solver's own time is counted."""
    model = conic.allocation_model(y, link, scaling)
    attempt, slope = conic.attempt(model, solver, conic.TOLERANCE), np.zeros(link.gains.shape)
    if np.isnan(attempt.value_j):
        return np.nan, slope
    users, views = np.nonzero(y[:, y.any(axis=0)])
    gain, share, energy = (
        conic.snr_gains(link, scaling)[:, users],
        model.share.value[:, views],
        model.energy.value[:, views],
    )
    per_log_gain = link.probabilities[:, None] * share * gain * energy / np.maximum(share + gain * energy, 1e-300)
    np.add.at(slope.T, users, -(scaling.unit_j * model.problem.constraints[1].dual_value * per_log_gain).T)
    return attempt.seconds, slope / link.gains


def _by_layer(y: np.ndarray, link: Link, scaling: conic.Scaling) -> Callable[[], tuple[float, Any]]:
    parameter = cp.Parameter(link.gains.shape, nonneg=True)
    model = conic.allocation_model(y, link, scaling, parameter)
    options = conic.options_for("MOREAU", conic.TOLERANCE)
    layer = CvxpyLayer(
        model.problem, parameters=[parameter], variables=[model.energy], solver="MOREAU", solver_args=options
    )

    def energy_j(gains: Any) -> Any:
        (energy,) = layer(conic.snr_gains(link._replace(gains=gains), scaling))
        return scaling.unit_j * (link.probabilities @ energy).sum()

    def call() -> tuple[float, Any]:
        found: list[Any] = []
        try:
            with warnings.catch_warnings(action="ignore"):
                return timed(lambda: found.append(jax.block_until_ready(jax.grad(energy_j)(link.gains))), repeats=1)[
                    0
                ].median_s, found[-1]
        except Exception:  # it fails in many ways, and a failure is a result here
            return np.nan, 0 * link.gains

    return call


def _fastest(calls: list[Callable[[], tuple[float, Any]]], error: Error) -> tuple[float, float]:
    """The median seconds of the quickest call with a right gradient, and that gradient's error."""
    tried = [(spent_s, error(slope), call) for call in calls for spent_s, slope in [call()]]
    if not (right := [each for each in tried if each[1] <= _GRADIENT_TOLERANCE]):
        return np.nan, np.nan
    _, its_error, call = min(right, key=lambda each: each[0])
    return float(np.median([call()[0] for _ in range(_REPEATS)])), its_error


def _instance(seed: int) -> list[tuple[float, float]]:
    scenario = random_cell(seed, users=_USERS, spread_db=3)
    y, link = mvvjax.solve(scenario).y, link_of(scenario)
    # Two-level gains tie, and the energy has no gradient at a tie.
    link = link._replace(gains=link.gains * np.random.default_rng(seed).uniform(0.8, 1.2, link.gains.shape))
    error, scalings = _error_of(y, link), conic.scalings(link, y.any(axis=0).sum())
    ours = partial(jax.jit(jax.grad(partial(_energy_j, y, link.probabilities))), jax.numpy.asarray(link.gains))
    duals = [
        partial(_by_duals, y, link, solver, scaling)
        for solver in ("CLARABEL", "ECOS", "MOREAU")
        for scaling in scalings
    ]
    layers = [_by_layer(y, link, scaling) for scaling in scalings]
    return [(timed(ours, repeats=100)[0].median_s, error(ours())), _fastest(duals, error), _fastest(layers, error)]


def measure(run: Run) -> Blocks:
    seeds, rows = fresh_seeds(run.size(1, 3)), []
    with jax.enable_x64():
        times_s, errors = np.array([_instance(seed) for seed in seeds]).T
    for route, own_s, own_errors in zip(_ROUTES, times_s, errors, strict=True):
        is_right = np.isfinite(own_s)
        median_s, worst = (
            (np.median(own_s[is_right]), f"{own_errors[is_right].max():.0e}") if is_right.any() else (np.nan, "")
        )
        rows.append([route, duration(median_s), worst, f"{is_right.sum()} of {len(seeds)}", times(own_s / times_s[0])])
    return {
        "gradient": table(["Route", "Time", "Worst error", "Right", "Times as long"], rows, seeds),
        "gradient-headline": line(
            [
                "The energy's gradient for eight users in 256 states",
                rows[0][1],
                f"{rows[1][1]}, by a conic solver's duals",
            ]
        ),
    }
