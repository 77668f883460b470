"""Every rule against finite differences. All cases share one shape, so each function compiles once."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import LINK, cell

import mvvjax
from mvvjax import Solver

pytestmark = pytest.mark.usefixtures("float64")


def case(y, loss_db, jitter=0.1):
    """Independent levels repeat a view's gains from state to state, which leaves time open; jitter settles it."""
    channel = cell([1, 2, 3], loss_db).channel
    gains = channel.gains * np.exp(jitter * np.random.default_rng(1).normal(size=(8, 3)))
    return {"y": np.array(y, float), "gains": gains, "probabilities": channel.probabilities} | LINK


# The last view is never used.
CASES = {
    "plain": case([[0.6, 0, 0, 0], [0, 1, 0, 0], [0, 1, 0, 0]], [100, 99.3, 99.6]),
    "tied": case([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0]], 100, jitter=0),
    "spare": case([[1, 0, 0, 0], [1, 1, 0, 0], [0, 1, 0, 0]], [100, 85, 97]),
    "near-far": case([[1, 0, 0, 0], [0, 1, 0, 0], [0, 1, 1, 0]], [70, 110, 95]),
}
CASES["empty state"] = CASES["plain"] | {"probabilities": np.array([0, 2, 1, 1, 1, 1, 1, 1]) / 8}
# One direction for each input, and one for the smoothing.
INPUTS = [*CASES["plain"], "smoothing"]


def outputs(shift, inputs, smoothing):
    random = np.random.default_rng(0)
    moved = {
        name: inputs[name]
        * (1 + amount * np.broadcast_to(random.uniform(0.2, 1, inputs[name].shape[-1:]), inputs[name].shape))
        for name, amount in zip(INPUTS[:-1], shift[:-1], strict=True)
    }
    solver = Solver(tolerance=1e-11, smoothing=None if smoothing is None else smoothing * (1 + shift[-1]))
    answer = mvvjax.allocate(**moved, solver=solver, max_pairs=6)
    parts = answer.time_s, answer.power_w * answer.time_s, answer.multipliers
    return jnp.stack([answer.transmit_j, *((part * random.uniform(size=part.shape)).sum() for part in parts)])


@cache
def compiled(transformation):
    return jax.jit(transformation(outputs))


def identity(function):
    return function


def differences(function, step=1e-4):
    return np.stack([(function(row) - function(-row)) / (2 * step) for row in step * np.eye(len(INPUTS))], axis=-1)


def assert_rules_hold(mode, name, smoothing, rows):
    origin, value = np.zeros(len(INPUTS)), compiled(identity)
    scale = np.asarray(value(origin, CASES[name], smoothing))[:, None]
    rule = compiled(mode)(origin, CASES[name], smoothing) / scale
    expected = differences(lambda shift: value(shift, CASES[name], smoothing)) / scale
    assert np.isfinite(rule).all()
    np.testing.assert_allclose(rule[rows], expected[rows], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("name", CASES)
def test_unsmoothed(mode, name):
    # Where identical users tie, a change of one gain makes time jump, and only the energy has a derivative.
    assert_rules_hold(mode, name, None, slice(1) if name == "tied" else slice(None))


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("name", CASES)
def test_smoothed(mode, name):
    assert_rules_hold(mode, name, 0.01, slice(None))


def energy_hessian(function):
    return jax.hessian(lambda *arguments: function(*arguments)[0])


@pytest.mark.parametrize("name", ["plain", "spare", "near-far", "empty state"])
def test_hessian(name):
    origin = np.zeros(len(INPUTS))
    scale = compiled(identity)(origin, CASES[name], None)[0]
    expected = differences(lambda shift: compiled(jax.jacfwd)(shift, CASES[name], None)[0])
    rule = compiled(energy_hessian)(origin, CASES[name], None)
    np.testing.assert_allclose(rule / scale, expected / scale, rtol=1e-4, atol=1e-4)


def test_smoothing_costs_at_most_its_share():
    origin = np.zeros(len(INPUTS))
    sharp_j, smooth_j = (compiled(identity)(origin, CASES["tied"], smoothing)[0] for smoothing in (None, 0.01))
    assert sharp_j < smooth_j <= sharp_j / 0.99


def test_solve_differentiates_with_the_selection_held():
    scenario = cell([1.4, 2, 3.2], [100, 102, 97], selection=[[1, 2], [2], [3.2]])

    def energy_j(x):
        costs = {"server_synthesis_j": 1e-3 * x[1], "user_synthesis_j": 1e-3 * x[2], "user_weight": 2 * x[3]}
        return mvvjax.solve(scenario.replace(bandwidth_hz=1e7 * x[0], noise_w=None, **costs)).energy_j

    expected = [(energy_j(1 + row) - energy_j(1 - row)) / 2e-3 for row in 1e-3 * np.eye(4)]
    np.testing.assert_allclose(jax.grad(energy_j)(np.ones(4)), expected, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("peak_power_w", [None, 0.01])
def test_with_many_states_the_few_tied_ones_decide(peak_power_w):
    states, y = 2048, np.eye(3)[[0, 1, 2, 0, 1]]
    link = LINK | {"rate_bps": 8e6, "peak_power_w": peak_power_w}

    def totals(change, gains, tolerance):
        gains = gains * (1 + change * np.eye(5)[:1])
        found = mvvjax.allocate(y, gains, np.full(states, 1 / states), **link, solver=Solver(tolerance=tolerance))
        busy_s = jnp.where(found.power_w[:, 0] > 1e-5, found.time_s[:, 0], 0)
        return jnp.stack([found.multipliers[:, 0].sum(), busy_s.sum(), found.time_s[:, 1] @ found.power_w[:, 1]])

    with jax.enable_x64():
        slope = jax.jit(jax.jacrev(totals))
        for seed in (0, 3, 6):
            gains = np.random.default_rng(seed).exponential(size=(states, 5)) * 1e-10
            difference = (totals(1e-6, gains, 1e-12) - totals(-1e-6, gains, 1e-12)) / 2e-6
            np.testing.assert_allclose(slope(0.0, gains, 1e-8), difference, rtol=0.01)
