"""The smoothed method and the working set, checked in NumPy alone. Cases share shapes, so that little is compiled."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from benchmarks import stress
from benchmarks.cells import rayleigh_channel
from benchmarks.harness import TEN_USERS
from support import LINK

import mvvjax
from mvvjax import Solver, Status
from mvvjax.allocation import attempts, plain
from mvvjax.allocation.config import SMOOTHED_FROM_STATES
from mvvjax.jaxtools.cholesky import cholesky

STATES = SMOOTHED_FROM_STATES
EVEN = np.full(STATES, 1 / STATES)
# The second user is the weakest, and synthesises, so its two views tie in almost every state.
TWINS = np.array([[1.0, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1]])
MEAN_GAINS = 10 ** -np.array([8.6, 9.5, 8.7, 9.0])


def rayleigh(seed=0):
    return MEAN_GAINS * np.random.default_rng(seed).exponential(size=(STATES, 4))


def channel(kind):
    gains, odds = rayleigh(), np.random.default_rng(1).dirichlet(np.full(STATES, 0.1))
    return {
        "rayleigh": (gains, EVEN),
        "sorted": (gains[gains[:, 1].argsort()], EVEN),
        "unequal": (gains, odds),
        "mostly impossible": (gains, (np.arange(STATES) > STATES - 5) / 4),
        "two levels": (MEAN_GAINS * (0.5 + (np.arange(STATES)[:, None] >> np.arange(7, 11) & 1)), EVEN),
        "outages": (gains * (rayleigh(2) > MEAN_GAINS), EVEN),
        "steady": (0 * gains + 1e-9, EVEN),
    }[kind]


@pytest.fixture
def tried(monkeypatch):
    """The attempts that plain calls run."""
    run_in, seen = plain.run_in, []
    monkeypatch.setattr(
        plain, "run_in", lambda *given, **named: seen.append(named["attempt"]) or run_in(*given, **named)
    )
    return seen


@pytest.mark.as_shipped
@pytest.mark.parametrize(
    "kind", ["rayleigh", "sorted", "unequal", "mostly impossible", "two levels", "outages", "steady"]
)
def test_the_smoothed_method_alone_proves_every_kind_of_channel(kind, tried):
    case = stress.Case(TWINS, *channel(kind), LINK["rate_bps"])
    assert stress.verdict(case, case.allocate()) == "proven"
    assert [attempt.is_smoothed for attempt in tried] == [True]


@pytest.mark.slow
def test_a_slice_of_the_stress_cases_is_proven_with_the_other_method_to_fall_back_on(tried):
    fell_back = []
    for case in (stress.draw(seed, STATES) for seed in range(24)):
        assert stress.verdict(case, case.allocate()) == "proven"
        fell_back += [case.rate_bps / stress.BANDWIDTH_HZ] * (not tried[-1].is_smoothed)
    assert fell_back and max(fell_back) < 0.1


def test_warm_starts_and_failures():
    def allocate(gains, **changes):
        return mvvjax.allocate(TWINS, gains, EVEN, **LINK | changes)

    cold = allocate(rayleigh())
    assert allocate(rayleigh(), warm_start=cold.multipliers).steps <= cold.steps
    for warm_start in (cold.multipliers.sum(axis=0) * TWINS * [[1], [1e-6], [1], [3]], 1e30 * TWINS):
        assert allocate(rayleigh(), warm_start=warm_start).transmit_j == pytest.approx(cold.transmit_j, rel=2e-7)
    failed = allocate(rayleigh() * [1, 0, 1, 1]), allocate(rayleigh(), rate_bps=1e12)
    assert [answer.status for answer in failed] == [Status.INFEASIBLE, Status.OVERFLOW]
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(failed))


@pytest.mark.slow
@pytest.mark.parametrize("solver", [Solver(max_steps=2), Solver(precision="float32")])
def test_a_rough_answer_is_valid_and_bounded(solver):
    case = stress.Case(TWINS, rayleigh(), EVEN, LINK["rate_bps"])
    rough, optimum_j = case.allocate(solver=solver), case.allocate().transmit_j
    assert rough.lower_bound_j <= optimum_j <= rough.transmit_j <= optimum_j * (1.05 if solver.max_steps else 1.001)
    assert stress.least_rate_share(case, rough.time_s, rough.power_w) >= 1 - 1e-9


def outputs(scales, y, gains):
    link = LINK | {"rate_bps": LINK["rate_bps"] * scales[0]}
    shaped = gains * (1 + (scales[1] - 1) * np.linspace(0, 1, gains.shape[1])[None])
    answer = mvvjax.allocate(y, shaped, np.full(len(gains), 1 / len(gains)), **link, solver=Solver(tolerance=1e-9))
    return answer.transmit_j, answer.time_s[:, 2].mean(), answer.multipliers[:, 2].sum()


def assert_traced_is_plain_with_its_derivatives(y, gains, rtol):
    def stacked(scales, gains):
        return 2 * (jnp.stack(outputs(scales, y, gains)),)

    slopes, values = jax.jit(jax.jacrev(stacked, has_aux=True))(np.ones(2), gains)
    differences = [
        np.subtract(outputs(1 + row, y, gains), outputs(1 - row, y, gains)) / 4e-3 for row in 2e-3 * np.eye(2)
    ]
    np.testing.assert_allclose(values, outputs(np.ones(2), y, gains), rtol=1e-4)
    slopes, differences = np.asarray(slopes / values[:, None]), np.transpose(differences) / np.asarray(values)[:, None]
    np.testing.assert_allclose(slopes[0], differences[0], rtol=2e-4)
    np.testing.assert_allclose(slopes[1:], differences[1:], rtol=rtol, atol=rtol / 10)


@pytest.mark.slow
def test_derivatives_on_many_states(float64):
    assert_traced_is_plain_with_its_derivatives(TWINS, rayleigh(), 0.02)


def crowded(spread_db, users=120, states=64):
    random = np.random.default_rng(0)
    gains = random.exponential(size=(states, users)) * 10 ** -random.uniform(9, 9 + spread_db / 10, users)
    return np.eye(3)[random.integers(3, size=users)], gains


@pytest.mark.parametrize(("spread_db", "sizes_needed"), [(10, 1), (0, 2)])
def test_a_large_group_is_solved_through_its_weakest_users_if_that_is_enough(spread_db, sizes_needed, tried):
    y, gains = crowded(spread_db, states=64 if spread_db else 1024)
    case = stress.Case(y, gains, np.full(len(gains), 1 / len(gains)), LINK["rate_bps"])
    assert stress.verdict(case, case.allocate()) == "proven"
    assert len({attempt.size for attempt in tried}) == sizes_needed and tried[0].size.pairs < len(y)


@pytest.mark.slow
def test_a_traced_call_has_the_working_set_too(float64, monkeypatch):
    planned, traced_attempts = [], attempts.traced_attempts
    monkeypatch.setattr(
        "mvvjax.allocation.traced.traced_attempts",
        lambda *given: planned.extend(traced_attempts(*given)) or traced_attempts(*given),
    )
    assert_traced_is_plain_with_its_derivatives(*crowded(10), 0.01)
    assert planned[0].leaves_out


def test_the_blocks_of_a_gpu_lower_with_no_callback():
    energy = jax.jit(jax.grad(lambda gains: mvvjax.allocate(TWINS, gains, EVEN, **LINK).transmit_j))
    module = jax.export.export(energy, platforms=["cuda"])(rayleigh().astype(np.float32)).mlir_module()
    assert "stablehlo.while" in module
    assert all(target.startswith(("cu", "__gpu$")) for target in re.findall(r"custom_call @([\w$.]+)", module))


@pytest.mark.slow
def test_the_blocks_of_a_gpu_give_the_same_proof_under_a_true_vmap(monkeypatch):
    monkeypatch.setattr("mvvjax.jaxtools.batching.loops_on", lambda _: False)
    gains = np.stack([rayleigh(3), rayleigh(4)])[..., :3]
    batch = jax.jit(jax.vmap(lambda each: mvvjax.allocate(TWINS[:3], each, EVEN, **LINK)))(gains)
    assert batch.status.tolist() == [Status.OPTIMAL] * 2
    for each, energy_j in zip(gains, batch.transmit_j, strict=True):
        alone = mvvjax.allocate(TWINS * [[1], [1], [1], [0]], np.c_[each, each[:, 0]], EVEN, **LINK)
        assert energy_j == pytest.approx(alone.transmit_j, rel=1e-5)


@pytest.mark.parametrize("size", [5, 70])
def test_the_factor_in_blocks_is_numpy_s(size, float64):
    root = np.random.default_rng(0).normal(size=(size, 2 * size))
    np.testing.assert_allclose(jax.jit(cholesky)(root @ root.T), np.linalg.cholesky(root @ root.T), atol=1e-12)
    assert np.isnan(jax.jit(cholesky)(-root @ root.T)).any()


def test_a_few_states_near_their_bounds_do_not_shorten_the_lean_step():
    """If every state had a say in the length of a step, these would take 26 to 42."""
    y = mvvjax.load(TEN_USERS).selection
    for seed in (5, 6, 9, 13):
        channel = rayleigh_channel(seed + 2**32, 10, 1024)
        case = stress.Case(y, channel.gains, channel.probabilities, 18.59e6)
        answer = case.allocate(solver=mvvjax.Solver(tolerance=5e-7))
        assert stress.verdict(case, answer) == "proven" and answer.steps < 25
