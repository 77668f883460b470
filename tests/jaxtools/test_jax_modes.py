"""Every traceable entry point, inside a program with a mesh, strict modes or an export. Plain calls are the reference.

One primitive deals with all of those, so each entry point meets one or two of them.
"""

import pickle
import re
from contextlib import contextmanager
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as P
from support import LINK, cell, slow

import mvvjax
from mvvjax import Channel, InputError, Schedule, Solver
from mvvjax.jaxtools import batching

SCENARIO = cell([1.5, 2, 2.5], [104, 101, 103], cameras=3, subdivisions=2, server_budget_j=0.05)
GAINS, ODDS = SCENARIO.channel.gains, SCENARIO.channel.probabilities
Y = np.array([[1.0, 0, 1, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0]])
RATE, SCALES = np.float32(1.75), np.array([1, 2, 4, 8], np.float32)


def scenario_at(rate, scale, **changes):
    channel = Channel.independent([[4e-11 * scale, 9e-11], [3e-11, 8e-11 * scale], [5e-11, 7e-11]], [0.5, 0.5])
    return SCENARIO.replace(rate_bps=1e7 * rate, channel=channel, **changes)


def allocation(rate, scale):
    y = [[1, 0, 0], [0, 1 / scale, 0], [0, 1, 1]]
    return 1e3 * mvvjax.allocate(y, GAINS, ODDS, **LINK | {"rate_bps": 1e7 * rate}).transmit_j


def fixed(rate, scale):
    return 1e3 * mvvjax.solve(scenario_at(rate, scale, selection=Y), "utility", "fixed").energy_j


def dc_plain(rate, scale):
    solver = Solver(restarts=3, penalty_schedule=Schedule("geometric", 0.02 * scale, 5))
    return 1e3 * mvvjax.solve(scenario_at(rate, scale), method="dc-plain", solver=solver).energy_j


def shortlist(rate, scale):
    return 1e3 * mvvjax.solve(scenario_at(rate, scale), method="shortlist", solver=Solver(candidates=3)).energy_j


def soft(rate, scale):
    return mvvjax.soft_select(scenario_at(rate, scale), 0.2).y.sum()


def unrolled(rate, scale):
    solver = Solver(restarts=2, stages=2, stage_steps=2, penalty_schedule=0.02 * scale)
    return 1e3 * mvvjax.dc_unrolled(scenario_at(rate, scale), solver=solver).objective.sum()


@cache
def scheduler():
    return mvvjax.Scheduler.from_solution(SCENARIO, mvvjax.solve(SCENARIO, method="server"))


def scheduled(rate, scale):
    gains = [1e-10 * rate, 1e-11 * scale, 1e-11]
    return 1e2 * scheduler().step(scheduler().start(), gains)[1].power_w.sum()


def shipped(entry):
    return pytest.param(entry, marks=pytest.mark.as_shipped)


@cache
def expected(entry):
    """Each item's value, and the slope of their mean in the shared rate."""
    with jax.enable_x64():
        low, values, high = ([entry(float(RATE) + step, float(s)) for s in SCALES] for step in (-1e-3, 0, 1e-3))
        return np.array(values), (np.mean(high) - np.mean(low)) / 2e-3


def with_slope(batched):
    def mean(rate, scales):
        values = batched(rate, scales)
        return values.mean(), values

    return jax.jit(jax.grad(mean, has_aux=True))


def assert_right(entry, slope_and_values):
    slope, values = jax.device_get(slope_and_values)
    np.testing.assert_allclose(values, expected(entry)[0], rtol=1e-4)
    assert slope == pytest.approx(expected(entry)[1], rel=1e-3) and slope != 0


@contextmanager
def strictest():
    with (
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
        jax.debug_nans(True),
        jax.debug_infs(True),
        jax.transfer_guard("disallow"),
        jax.default_prng_impl("rbg"),
        jax.threefry_partitionable(False),
    ):
        yield


@pytest.mark.parametrize("entry", [shipped(allocation), slow(dc_plain), slow(shortlist)])
def test_under_shard_map_and_batched_as_on_a_gpu_a_shared_parameter_gets_its_whole_gradient(entry, monkeypatch):
    monkeypatch.setattr(batching, "loops_on", lambda _: False)
    mesh = Mesh(np.array(jax.devices()[:2]), ("d",))
    sharded = jax.shard_map(jax.vmap(entry, (None, 0)), mesh=mesh, in_specs=(P(), P("d")), out_specs=P("d"))
    lowered = with_slope(sharded).lower(RATE, SCALES)
    assert all(shape.startswith("2x") for shape in factorised_shapes(lowered.as_text()))
    assert_right(entry, lowered.compile()(RATE, SCALES))


@pytest.mark.parametrize("entry", [shipped(fixed), scheduled, slow(soft), slow(shortlist)])
def test_a_batch_over_an_explicit_mesh_stays_split_in_the_strictest_modes(entry):
    expected(entry)
    with jax.set_mesh(jax.make_mesh((2,), ("d",), (jax.sharding.AxisType.Explicit,))), strictest():
        answer = with_slope(jax.vmap(entry, (None, 0)))(jax.device_put(RATE, P()), jax.device_put(SCALES, P("d")))
        assert answer[1].sharding.spec == P("d")
    assert_right(entry, answer)


def factorised_shapes(module):
    shapes = re.findall(r"custom_call @\w+potrf.*?: \(tensor<(\S+?)xf\d\d>", module)
    assert shapes
    return shapes


@pytest.mark.parametrize("entry", [shipped(allocation), slow(dc_plain)])
def test_the_platform_that_is_lowered_for_chooses_the_batching(entry):
    batched = jax.jit(jax.vmap(entry, (None, 0)))
    cpu, cuda = (jax.export.export(batched, platforms=[to])(RATE, SCALES).mlir_module() for to in ("cpu", "cuda"))
    assert all(shape.count("x") == 1 for shape in factorised_shapes(cpu))
    assert all(shape.startswith("4x") for shape in factorised_shapes(cuda))


@pytest.mark.parametrize("entry", [shipped(scheduled), slow(fixed), slow(unrolled)])
def test_a_batch_of_any_size_exports_for_two_platforms(entry):
    scales = jax.ShapeDtypeStruct(jax.export.symbolic_shape("b"), jnp.float32)
    exported = jax.export.export(with_slope(jax.vmap(entry, (None, 0))), platforms=["cpu", "cuda"])(RATE, scales)
    assert str(exported.out_avals[1].shape) == "(b,)"
    assert_right(entry, exported.call(RATE, SCALES))


@pytest.mark.parametrize("entry", [allocation, fixed, slow(dc_plain), slow(soft)])
def test_plain_calls_hold_in_every_mode(entry):
    value = expected(entry)[0][0]
    with strictest(), jax.disable_jit(), jax.set_mesh(jax.make_mesh((2,), ("d",))):
        assert entry(float(RATE), 1.0) == value


def test_states_that_are_split_over_a_mesh_are_gathered():
    def energy_j(gains):
        return mvvjax.solve(SCENARIO.replace(channel=Channel(gains, ODDS)), method="server").energy_j

    with jax.set_mesh(jax.make_mesh((2,), ("d",), (jax.sharding.AxisType.Explicit,))):
        found_j = jax.jit(energy_j)(jax.device_put(GAINS, P("d")))
    assert found_j == pytest.approx(energy_j(GAINS), rel=1e-5)


@pytest.mark.slow
def test_a_float32_solver_runs_in_a_float64_program(float64):
    def energy_mj(rate):
        solver = Solver(precision="float32", restarts=3)
        return 1e3 * mvvjax.solve(scenario_at(rate, 1.0), method="dc-plain", solver=solver).energy_j

    value, slope = jax.jit(jax.value_and_grad(energy_mj))(float(RATE))
    assert value.dtype == slope.dtype == np.float64
    assert value == pytest.approx(expected(dc_plain)[0][0], rel=1e-4)
    assert slope == pytest.approx((dc_plain(1.751, 1.0) - dc_plain(1.749, 1.0)) / 2e-3, rel=1e-2)


@pytest.mark.slow
def test_soft_select_has_its_second_derivatives(float64):
    def weighted(x):
        scenario = scenario_at(1.8 * x[0], x[1], user_weight=x[2], server_synthesis_j=1e-3 * x[3])
        return (mvvjax.soft_select(scenario, 0.2 * x[4]).y * np.random.default_rng(0).normal(size=Y.shape)).sum()

    slope_and_curvature = jax.jit(lambda x, towards: jax.jvp(jax.grad(weighted), (x,), (towards,)))
    for towards in np.eye(5):
        high, low = (slope_and_curvature(1 + step * towards, towards)[0] for step in (1e-4, -1e-4))
        np.testing.assert_allclose(slope_and_curvature(np.ones(5), towards)[1], (high - low) / 2e-4, 1e-4, 1e-6)


@pytest.mark.parametrize("dtype", [jnp.bfloat16, jnp.float16, jnp.int8, bool])
def test_narrow_types_are_widened(dtype):
    def energy_j(y):
        return mvvjax.allocate(y, GAINS, ODDS, **LINK).transmit_j

    assert energy_j(jnp.asarray(Y, dtype)) == energy_j(Y)
    assert jax.eval_shape(energy_j, jnp.asarray(Y, dtype)).dtype == np.float32


@pytest.mark.parametrize("name", ["penalty_schedule", "step_schedule", "dual_step"])
def test_a_function_schedule_is_data(name):
    first, second = (Solver(**{name: optax.exponential_decay(start, 19, 0.5)}) for start in (0.01, 0.02))
    assert jax.tree.structure(first) == jax.tree.structure(second)
    jax.tree.map(np.testing.assert_array_equal, pickle.loads(pickle.dumps(second)), second)


@pytest.mark.slow
def test_a_function_schedule_follows_a_change_of_stages():
    solver = Solver(penalty_schedule=lambda stage: float(stage) + 1, restarts=3, stages=4).replace(stages=20)
    history = mvvjax.solve(SCENARIO, method="dc-plain", solver=solver, history=True).history
    assert history.penalty[0].tolist() == list(range(1, 21))


def test_a_traced_learning_rate_is_refused_with_the_way_out():
    with pytest.raises(InputError, match="dual_step.*pass the step size itself"):
        jax.vmap(lambda rate: Solver(allocator="gradient", dual_step=optax.sgd(rate)))(jnp.ones(2))


def test_nothing_changes_when_the_caller_refills_an_array():
    buffers = {"requests": np.array([1.5, 2, 2.5]), "selection": Y.copy(), "user_synthesis_j": np.full(3, 1e-3)}
    gains, odds, penalties = GAINS.copy(), ODDS.copy(), np.ones(20)
    scenario = SCENARIO.replace(channel=Channel(gains, odds), solver=Solver(penalty_schedule=penalties), **buffers)
    kept = scenario, mvvjax.solve(scenario)
    before = jax.tree.map(np.copy, kept)
    for buffer in (gains, odds, penalties, *buffers.values()):
        buffer *= 2
    jax.tree.map(np.testing.assert_array_equal, kept, before)
    kept[1].gains[:] = 0
    np.testing.assert_array_equal(scenario.channel.gains, GAINS)
