import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import cell, slow

import mvvjax
from mvvjax import Solver, Status

RANDOM = np.random.default_rng(3)
GAINS = RANDOM.exponential(size=(40, 3)) * [1e-10, 3e-10, 2e-10]
SCENARIO = cell([1.4, 2, 2.6], [100] * 3, cameras=3).replace(channel=mvvjax.Channel(GAINS), server_budget_j=5e-3)
SHORT = Solver(restarts=2, stages=3, stage_steps=4, step_schedule=0.05)
POINT = {
    "penalties": np.array([0.05, 0.2, 0.5]),
    "steps": np.array([0.06, 0.05, 0.04]),
    "start": RANDOM.uniform(0.1, 0.4, (3, 11)),
    "gains": np.ones((40, 3)),
    "rate": np.array(1.0),
    "cost": np.array(1.0),
}
WEIGHTS = RANDOM.normal(size=(2, 3, 11))


def loss(point, objective="energy", scenario=SCENARIO):
    scenario = scenario.replace(
        channel=mvvjax.Channel(scenario.channel.gains * point["gains"]),
        rate_bps=scenario.rate_bps * point["rate"],
        server_synthesis_j=scenario.server_synthesis_j * point["cost"],
    )
    solver = SHORT.replace(penalty_schedule=point["penalties"], step_schedule=point["steps"])
    found = mvvjax.dc_unrolled(scenario, objective, solver=solver, start=point["start"])
    return (WEIGHTS.astype(found.y.dtype) * found.y).sum() + jnp.log(found.objective).sum()


@pytest.mark.parametrize("objective", ["energy", slow("utility")])
def test_both_modes_agree_with_finite_differences(float64, objective):
    gradient = jax.jit(jax.grad(loss), static_argnums=1)(POINT, objective)
    pushed = jax.jit(lambda direction: jax.jvp(lambda point: loss(point, objective), (POINT,), (direction,))[1])
    for name, value in POINT.items():
        direction = jax.tree.map(np.zeros_like, POINT) | {name: RANDOM.normal(size=value.shape)}
        ahead, behind = (loss(POINT | {name: value + step * direction[name]}, objective) for step in (1e-7, -1e-7))
        slope = float((gradient[name] * direction[name]).sum())
        assert abs(slope) > 1e-6 and slope == pytest.approx(float(ahead - behind) / 2e-7, rel=1e-4, abs=1e-7), name
        assert float(pushed(direction)) == pytest.approx(slope, rel=1e-8)


def test_it_is_the_loop_of_dc_plain():
    found = mvvjax.dc_unrolled(SCENARIO, solver=SHORT)
    history = mvvjax.solve(SCENARIO, method="dc-plain", solver=SHORT, history=True).history
    assert (found.status, found.y.shape, found.y.dtype) == (Status.FEASIBLE, (2, 3, 11), np.float32)
    np.testing.assert_allclose(found.objective, history.objective[:, -1], rtol=0.1)
    np.testing.assert_allclose((found.y * (1 - found.y)).sum(axis=(1, 2)), history.gap[:, -1], rtol=1e-3)
    assert found.gap.min() > 0.1


@pytest.mark.slow
def test_in_float32_gradients_are_finite_with_outages_and_free_synthesis_and_a_bad_item_is_flagged():
    @jax.jit
    def slopes(scenario, rate):
        return jax.grad(loss)(POINT | {"rate": rate}, "energy", scenario)

    free = SCENARIO.replace(channel=mvvjax.Channel(GAINS * (GAINS > 5e-11)), server_synthesis_j=0, user_synthesis_j=0)
    for scenario in (SCENARIO, free, SCENARIO.replace(requests=[1, 1, 1])):
        assert all(np.isfinite(slope).all() for slope in slopes(scenario, 1.0).values())
    assert np.isnan(slopes(SCENARIO, -1.0)["penalties"]).all()


def test_a_batch_has_a_status_for_each_item():
    found = jax.vmap(lambda rate: mvvjax.dc_unrolled(SCENARIO.replace(rate_bps=rate), solver=SHORT))(
        jnp.array([1e7, -1])
    )
    assert found.status.tolist() == [Status.FEASIBLE, Status.INVALID_INPUT] and not found.y[1].any()


@pytest.mark.slow
def test_checkpoints_bound_what_a_gradient_holds():
    def held_bytes(side):
        def total(step):
            solver = Solver(stages=side, stage_steps=side, step_schedule=step)
            return mvvjax.dc_unrolled(SCENARIO, solver=solver).objective.sum()

        return jax.jit(jax.grad(total)).lower(0.05).compile().memory_analysis().temp_size_in_bytes

    assert held_bytes(100) < 100**2 * 16 * 3 * 11 * 4  # one y for each step, whose state is over twenty times that


def test_a_traced_start_that_is_no_number_is_flagged():
    status = jax.jit(lambda start: mvvjax.dc_unrolled(SCENARIO, solver=SHORT, start=start).status)
    assert status(POINT["start"]) != Status.INVALID_INPUT == status(POINT["start"] * np.nan)
