"""The energy and its gradient in the gains: against a conic solve and its duals, and against cvxpylayers."""

import itertools
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import jax
import numpy as np
from cvxpylayers.jax import CvxpyLayer
from manual import Blocks, line, table

import mvvjax
from benchmarks import conic
from benchmarks.conic import Link, link_of
from benchmarks.harness import Run, median_duration, seconds, timed, times
from benchmarks.street import street_cell

# A gradient counts if it is this near finite differences, as a share of their length.
_GRADIENT_TOLERANCE, _USERS, _STATES = 1e-2, 10, 128
_ROUTES = ("mvvjax", "A conic solve and its duals", "cvxpylayers")

Error = Callable[[Any], float]
# It gives its seconds and its gradient.
Route = Callable[[], tuple[float, Any]]


def _energy_j(y: np.ndarray, link: Link, gains: Any, solver: mvvjax.Solver = conic.SOLVER) -> Any:
    return link._replace(gains=gains).allocate(y, solver).transmit_j


_ours = jax.jit(jax.grad(_energy_j, argnums=2))


def _error_of(y: np.ndarray, link: Link) -> Error:
    tight = partial(_energy_j, y, link, solver=mvvjax.Solver(tolerance=1e-12))
    # Each user's gains move together, by shares that differ from state to state.
    moves = np.eye(_USERS)[:, None] * link.gains * np.random.default_rng(0).uniform(0.5, 1, link.gains.shape)
    expected = np.array([(tight(link.gains + 1e-4 * move) - tight(link.gains - 1e-4 * move)) / 2e-4 for move in moves])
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


def _by_layer(y: np.ndarray, link: Link, scaling: conic.Scaling) -> tuple[float, Any]:
    parameter = cp.Parameter(link.gains.shape, nonneg=True)
    model = conic.allocation_model(y, link, scaling, parameter)
    options = conic.options_for("MOREAU", conic.TOLERANCE)
    layer = CvxpyLayer(
        model.problem, parameters=[parameter], variables=[model.energy], solver="MOREAU", solver_args=options
    )

    def energy_j(gains: Any) -> Any:
        (energy,) = layer(conic.snr_gains(link._replace(gains=gains), scaling))
        return scaling.unit_j * (link.probabilities @ energy).sum()

    try:
        with warnings.catch_warnings(action="ignore"):
            slope = jax.grad(energy_j)(link.gains)
            return seconds(partial(jax.grad(energy_j), link.gains)), slope
    except Exception:  # it fails in many ways, and a failure is a result here
        return np.nan, 0 * link.gains


def _best(peer: conic.Peer, routes: list[Route], error: Error) -> tuple[float, float]:
    """The seconds of the quickest route to a right gradient, and that gradient's error."""
    errors = {}

    def checked_s(place: int) -> float:
        spent_s, slope = routes[place]()
        errors[place] = error(slope)
        return spent_s if errors[place] <= _GRADIENT_TOLERANCE else math.inf

    place, spent_s = peer.best([partial(checked_s, place) for place in range(len(routes))])
    return spent_s, errors.get(place, math.nan)


def _rows(run: Run) -> list[list[str]]:
    by_duals, by_layer, errors = conic.Peer(), conic.Peer(), []

    def seconds_of_routes(scenario: mvvjax.Scenario, best: mvvjax.Solution) -> tuple[float, ...]:
        y, link = best.y, link_of(scenario)
        error, scalings = _error_of(y, link), conic.scalings(link, y.any(axis=0).sum())
        ours = partial(_ours, *jax.device_put((y, link, link.gains)))
        duals = [partial(_by_duals, y, link, solver, scaling) for solver in conic.SOLVERS for scaling in scalings]
        layers = [partial(_by_layer, y, link, scaling) for scaling in scalings]
        peers = _best(by_duals, duals, error), _best(by_layer, layers, error)
        spent_s, own_errors = zip((timed(ours, repeats=25)[0].median_s, error(ours())), *peers, strict=True)
        errors.append(own_errors)
        return spent_s

    cells = run.optima(partial(street_cell, users=_USERS, states=_STATES))
    times_s = run.until_compared(itertools.starmap(seconds_of_routes, cells)).T
    return [
        [route, median_duration(own_s), f"{np.fmax.reduce(own_errors):.0e}", times(own_s / times_s[0])]
        for route, own_s, own_errors in zip(_ROUTES, times_s, np.transpose(errors), strict=True)
    ]


def measure(run: Run) -> Blocks:
    with jax.enable_x64():
        rows = _rows(run)
    return {
        "gradient": table(["Route", "Time", "Worst error", "Times as long"], rows),
        "gradient-headline": line([f"The energy's gradient in {_STATES} states", rows[0][1], rows[1][1], rows[1][-1]]),
    }
