"""The solver inside a float32 program, which is JAX's default."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import LINK, assert_meets_rates, cell, slow

import mvvjax
from mvvjax import InputError, Schedule, Solver, Status
from mvvjax.allocation import working_set

SCENARIO = cell([1.4, 2, 2.6], [104, 106, 103], cameras=3)
GAINS, ODDS = SCENARIO.channel.gains, SCENARIO.channel.probabilities
Y = np.array([[1.0, 1, 0, 0], [0, 1, 0, 0], [0, 1, 1, 0]])


@pytest.fixture
def compilations():
    events = []

    def listen(event, _, **__):
        events.extend([event] * event.startswith("/jax/core/compile"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


def allocate(rate_bps, gains=GAINS, y=Y, **options):
    return mvvjax.allocate(y, gains, ODDS, **LINK | {"rate_bps": rate_bps}, **options)


def log_energy(scales):
    return jnp.log(allocate(LINK["rate_bps"] * scales[0], GAINS * scales[None, 1:]).transmit_j)


@pytest.mark.as_shipped
def test_derivatives_in_float32_match_float64_differences():
    def exact(scales):
        return np.log(allocate(LINK["rate_bps"] * scales[0], GAINS * scales[1:]).transmit_j)

    expected = [(exact(1 + row) - exact(1 - row)) / 2e-3 for row in 1e-3 * np.eye(4)]
    ones = jnp.ones(4)
    batched = jax.vmap(jax.grad(log_energy))(jnp.stack([ones, 2 * ones]))[0]
    for gradient in (jax.jit(jax.grad(log_energy))(ones), jax.jacfwd(log_energy)(ones), batched):
        assert gradient.dtype == jnp.float32
        np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-5)
    assert not jax.config.jax_enable_x64


def test_a_traced_y_may_be_binary_or_dense_and_stays_valid_in_float32():
    ys = np.stack([Y, np.eye(3, 4), np.linspace(0.05, 0.5, 12, dtype=np.float32).reshape(3, 4), -Y])
    _, answers = jax.lax.scan(lambda _, y: (None, allocate(LINK["rate_bps"], y=y)), None, ys)
    assert answers.status.tolist() == [Status.OPTIMAL] * 3 + [Status.INVALID_INPUT]
    for index, y in enumerate(ys[:3]):
        answer = jax.tree.map(lambda leaf, index=index: leaf[index], answers)
        assert answer.status.name == "OPTIMAL"
        assert_meets_rates(y, GAINS, ODDS, answer, **LINK | {"slot_s": float(np.float32(0.1))}, rtol=1e-6)
        assert answer.transmit_j == pytest.approx(allocate(LINK["rate_bps"], y=y).transmit_j, rel=1e-5)


def test_a_bad_item_has_its_own_status_and_spoils_nothing():
    rates_bps = jnp.array([1e7, jnp.nan, -1, 1e12, 5e8, 2e7])

    @jax.jit
    def masked_gradient(scale, weights):
        def total_j(scale, rates_bps):
            batch = jax.vmap(lambda rate_bps: allocate(rate_bps, scale * GAINS))(rates_bps)
            return jnp.where(weights > 0, batch.transmit_j, 0).sum(), batch

        return jax.grad(total_j, (0, 1), has_aux=True)(scale, rates_bps)

    (shared, own), batch = masked_gradient(1.0, jnp.array([1, 0, 0, 0, 0, 1]))
    failures = [Status.INVALID_INPUT] * 2 + [Status.OVERFLOW] * 2
    assert batch.status.tolist() == [Status.OPTIMAL, *failures, Status.OPTIMAL]
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(batch))
    # Energy is inversely proportional to a common factor on the gains.
    assert shared == pytest.approx(-allocate(1e7).transmit_j - allocate(2e7).transmit_j, rel=1e-4)
    (_, unmasked), _ = masked_gradient(1.0, jnp.ones(6, int))
    assert np.isnan(unmasked[1:5]).all() and unmasked[0] == own[0] > 0


@pytest.mark.parametrize(
    ("objective", "method"), [("energy", "server"), ("utility", "fixed"), slow("utility", "dc-plain")]
)
def test_solve_under_vmap_equals_plain_calls(objective, method):
    requests = np.array([[1.4, 2, 2.6], [2.2, 2.2, 1.2], [1.4, 2.1, 2.6]])
    selections = np.stack([np.eye(11)[[2, 5, 8]], np.eye(11)[[6, 6, 1]], np.eye(11)[[2, 5, 8]]])

    def solve(requests, selection):
        return mvvjax.solve(SCENARIO.replace(requests=requests, selection=selection), objective, method)

    batch = jax.jit(jax.vmap(solve))(requests, selections)
    for index in range(2):
        plain = solve(requests[index], selections[index])
        assert batch.ok[index] and plain.ok
        np.testing.assert_array_equal(batch.y[index], plain.y)
        assert batch.energy_j[index] == pytest.approx(plain.energy_j, rel=1e-5)
    assert batch.status[2] == Status.INVALID_INPUT and batch.energy_j[2] == np.inf


@pytest.mark.parametrize("method", ["auto", "exact", "enumerate", "dc", "user"])
def test_host_methods_refuse_to_be_traced(method):
    with pytest.raises(InputError, match=r"searches on the host.*dc-plain"):
        jax.jit(lambda scenario: mvvjax.solve(scenario, method=method))(SCENARIO)


def test_arrays_that_a_float32_program_has_seen_keep_their_precision():
    scenario = SCENARIO.replace(channel=mvvjax.Channel(GAINS.copy(), ODDS.copy()))
    before_j = mvvjax.solve(SCENARIO, method="server").energy_j
    traced = jax.jit(lambda x: x * scenario.channel.probabilities)
    traced(1.0)
    assert mvvjax.solve(scenario, method="server").energy_j == before_j


def test_a_plain_call_inside_jit_stays_on_the_host():
    energy_j = jax.jit(lambda x: x * mvvjax.solve(SCENARIO, method="exact").energy_j)(1.0)
    assert energy_j == pytest.approx(mvvjax.solve(SCENARIO).energy_j, rel=1e-6)


def test_new_values_never_recompile(compilations):
    def run(scenario, solver):
        for method in ("server", "dc-plain", "dc", "exact", "user"):
            mvvjax.solve(scenario, method=method, solver=solver)
        jax.grad(log_energy)(jnp.full(4, solver.seed + 1.0))

    run(SCENARIO, Solver())
    compilations.clear()
    changed = cell([1, 2.8, 2.2], [90, 99, 108], cameras=3, max_distance=1.4, rate_bps=1e7, user_weight=0.5)
    run(changed, Solver(seed=3, tolerance=1e-6, penalty_schedule=Schedule("linear", 0.1, 3), step_schedule=0.05))
    assert compilations == []
    jax.jit(lambda x: x + 1)(1.0)
    assert compilations


@pytest.mark.slow
def test_a_grid_of_optax_schedules_is_one_vmap():
    def run(first):
        solver = Solver(penalty_schedule=optax.exponential_decay(first, 19, 100.0))
        return mvvjax.solve(SCENARIO, method="dc-plain", solver=solver, history=True)

    batch = jax.vmap(run)(jnp.array([0.01, 0.1]))
    assert batch.ok.all()
    np.testing.assert_allclose(batch.history.penalty[:, 0, [0, -1]], [[0.01, 1], [0.1, 10]], rtol=1e-5)


def dc_energy_j(scales):
    return mvvjax.solve(SCENARIO.replace(rate_bps=scales[0] * 1e7), method="dc-plain").energy_j


def float32_energy_j(scales):
    return allocate(scales[0] * 1e7, solver=Solver(precision="float32")).transmit_j


@pytest.mark.parametrize("function", [log_energy, jax.grad(log_energy), dc_energy_j, jax.grad(float32_energy_j)])
def test_it_lowers_for_cuda_with_no_host_callback(function):
    module = jax.export.export(jax.jit(function), platforms=["cuda"])(jnp.ones(4)).mlir_module()
    assert "stablehlo.while" in module
    assert all(target.startswith(("cu", "__gpu$")) for target in re.findall(r"custom_call @([\w$.]+)", module))


def test_the_float32_mode_holds_no_float64():
    assert "f64" not in jax.jit(jax.grad(float32_energy_j)).lower(jnp.ones(4)).as_text()


@pytest.mark.slow
def test_under_a_true_vmap_a_sparse_y_takes_no_step_at_the_full_size(monkeypatch):
    solve_pair_problem, steps = working_set.solve_pair_problem, {}

    def recording(demand, *rest):
        outcome = solve_pair_problem(demand, *rest)
        jax.debug.callback(
            lambda taken: steps.setdefault(len(demand.required_nats), []).append(int(taken)), outcome.steps
        )
        return outcome

    monkeypatch.setattr(working_set, "solve_pair_problem", recording)

    monkeypatch.setattr("mvvjax.jaxtools.batching.loops_on", lambda _: False)
    batch = jax.jit(jax.vmap(lambda y: allocate(1e7, y=y, solver=Solver(max_steps=40))))
    assert batch(np.stack([Y, np.eye(3, 4)])).ok.all()
    jax.effects_barrier()
    assert steps.keys() == {6} and min(steps[6]) > 1
    # Beside a dense y it is only judged, once.
    assert batch(np.stack([Y, np.full((3, 4), 0.25)])).ok.all()
    jax.effects_barrier()
    assert min(steps[12]) == 1 < max(steps[12])


def test_a_y_with_more_than_max_pairs_is_invalid():
    batch = jax.vmap(lambda y: allocate(1e7, y=y, max_pairs=3))(np.stack([np.eye(3, 4), Y]))
    assert batch.status.tolist() == [Status.OPTIMAL, Status.INVALID_INPUT]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rate_bps", 0.0),
        ("noise_w", np.inf),
        ("requests", np.array([1.4, 2, 3.2])),
        ("max_distance", 0.3),
        ("user_synthesis_j", -1.0),
        ("server_budget_j", np.nan),
        ("utility", np.arange(6.0)),
        ("selection", np.eye(11)[[2, 5, 9]]),
    ],
)
def test_what_a_plain_call_refuses_a_traced_one_flags(name, value):
    scenario = SCENARIO.replace(server_budget_j=1.0, selection=np.eye(11)[[2, 5, 8]], utility=-np.arange(6.0))
    with pytest.raises(InputError):
        scenario.replace(**{name: value})
    unchecked = jax.tree_util.tree_map_with_path(
        lambda path, leaf: np.array(value) if path[0].name == name else leaf, scenario
    )
    assert (fixed_status(scenario), fixed_status(unchecked)) == (Status.OPTIMAL, Status.INVALID_INPUT)


@jax.jit
def fixed_status(scenario):
    return mvvjax.solve(scenario, "utility").status
