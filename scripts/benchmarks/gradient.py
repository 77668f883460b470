"""The energy and its gradient in the gains: against cvxpylayers, and against our own solve."""

import time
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
from benchmarks.harness import CASES, LINK, Row, random_cell, row, timed
from mvvjax.model.link import Link, link_of

_BACK_ENDS: dict[str, dict[str, Any]] = {
    "Moreau": {"solver": "MOREAU"},
    "diffcp with Clarabel": {"solver": "DIFFCP", "solver_args": {"solve_method": "Clarabel"}},
}
# A back end this many times slower than the best is not given further scalings.
_HOPELESS = 10


def _energy_j(y: np.ndarray, probabilities: np.ndarray, gains: Any, **options: Any) -> Any:
    return mvvjax.allocate(y, gains, probabilities, **LINK, **options).transmit_j


def _layer_energy(y: np.ndarray, link: Link, scaling: conic.Scaling, options: dict[str, Any]) -> Callable[[Any], Any]:
    parameter = cp.Parameter(link.gains.shape, nonneg=True)
    model = conic.allocation_model(y, link, scaling, parameter)
    layer = CvxpyLayer(model.problem, parameters=[parameter], variables=[model.energy], **options)

    def energy_j(gains: Any) -> Any:
        (energy,) = layer(conic.snr_gains(link._replace(gains=gains), scaling))
        return scaling.unit_j * (link.probabilities @ energy).sum()

    return energy_j


def _attempt(call: Callable[[], Any]) -> tuple[float, float, Any]:
    """Seconds, the value or NaN, and the gradient."""
    started = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value, gradient = jax.block_until_ready(call())
    except Exception:  # each back end fails in its own way, and a failure is a result here
        value, gradient = np.nan, None
    return time.perf_counter() - started, float(value), gradient


def _against_layers(quick: bool) -> Row:
    scenario = random_cell(0, users=8, spread_db=3)
    y, link = mvvjax.solve(scenario).y, link_of(scenario)
    energy_j = partial(_energy_j, y, link.probabilities)
    tight = partial(energy_j, solver=mvvjax.Solver(tolerance=1e-12))
    # Each user's gains move together, by shares that differ from state to state.
    directions = np.eye(8)[:, None] * link.gains * np.random.default_rng(0).uniform(0.5, 1, link.gains.shape)
    expected = np.array([(tight(link.gains + 1e-5 * d) - tight(link.gains - 1e-5 * d)) / 2e-5 for d in directions])

    def error(gradient: Any) -> float:
        return float(
            np.linalg.norm((directions * np.asarray(gradient)).sum(axis=(1, 2)) - expected) / np.linalg.norm(expected)
        )

    ours = partial(jax.jit(jax.value_and_grad(energy_j)), jax.numpy.asarray(link.gains))
    (timing,), notes, peer_s = timed(ours, repeats=200), [], []
    scalings = conic.scalings(link, y.any(axis=0).sum())
    for name, options in _BACK_ENDS.items():
        right, tried = [], 0
        for scaling in reversed(scalings):
            theirs = partial(jax.value_and_grad(_layer_energy(y, link, scaling, options)), *ours.args)
            hopeless_s = _HOPELESS * min(peer_s, default=np.inf)
            elapsed_s, value_j, gradient = _attempt(theirs)
            if not quick and elapsed_s < hopeless_s:
                elapsed_s, value_j, gradient = _attempt(theirs)
            tried += 1
            if abs(value_j / tight(link.gains) - 1) < 1e-3:
                right.append((elapsed_s, error(gradient)))
            if elapsed_s > hopeless_s:
                break
        peer_s += [elapsed_s for elapsed_s, _ in right]
        best = "{:.2f} s, error {:.0e}".format(*min(right)) if right else f"no answer after {elapsed_s:.0f} s"
        notes.append(f"{name} {best}, {tried - len(right)} of {tried} scalings failed")
    detail = f"{timing}, error against finite differences {error(ours()[1]):.0e}. {'; '.join(notes)}"
    # No ratio: a conic solve's duals give this gradient far sooner than these layers do.
    return row("Energy and gradient, eight users", f"{timing.median_s * 1e3:.2g} ms", detail)


def _against_a_solve() -> Row:
    scenario = mvvjax.load(CASES / "fixed-ten-users.toml")
    energy_j = partial(_energy_j, scenario.selection, scenario.channel.probabilities)
    gains = jax.numpy.asarray(scenario.channel.gains)
    calls = (partial(jax.jit(function), gains) for function in (energy_j, jax.value_and_grad(energy_j)))
    solve, gradient = timed(*calls, repeats=300)
    ratio = gradient.median_s / solve.median_s
    detail = f"Under jit, ten users: {gradient} against {solve}"
    return row("A gradient, in solves", f"{ratio:.2f}", detail, "at most 1.3", ratio <= 1.3)


def measure(quick: bool) -> list[Row]:
    with jax.enable_x64():
        return [_against_layers(quick), _against_a_solve()]
