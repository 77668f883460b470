import subprocess
import sys

import jax
import numpy as np
import optax
import pytest
from benchmarks import conic, stress
from benchmarks.conic import Link
from support import LINK, assert_meets_rates, cell

import mvvjax
from mvvjax import InputError, Schedule, Solver, Status
from mvvjax.jaxtools.logarithm import log1p

SHARED = np.array([[1.0, 1, 0], [0, 1, 1], [0, 0, 1]])
CHANNEL = cell([1, 2, 3], [100, 103, 96]).channel
ARGUMENTS = SHARED, CHANNEL.gains, CHANNEL.probabilities


def conic_optimum_j(y, gains, probabilities):
    link = Link(gains, probabilities, **LINK)
    scaling = conic.scalings(link, y.max(axis=0).sum())[0]
    return conic.attempt(conic.allocation_model(y, link, scaling), "CLARABEL").value_j


@pytest.mark.as_shipped
@pytest.mark.quick
@pytest.mark.parametrize("views", [1, 3])
@pytest.mark.parametrize("rate_bps", [1e2, 1e5, 18.59e6, 5e8])
def test_a_steady_channel_has_a_closed_form(views, rate_bps):
    y, gains = np.eye(3) * (np.arange(3) < views), np.full((8, 3), 1e-9)
    answer = mvvjax.allocate(y, gains, np.full(8, 1 / 8), **LINK | {"rate_bps": rate_bps})
    expected_j = 0.1 * 4.14e-14 / 1e-9 * np.expm1(views * rate_bps / 1e7 * np.log(2))
    assert answer.status == Status.OPTIMAL
    assert answer.lower_bound_j <= expected_j <= answer.transmit_j <= expected_j * (1 + 1e-7)


@pytest.mark.as_shipped
@pytest.mark.quick
@pytest.mark.parametrize("y", [SHARED, np.eye(3), SHARED * [[0.3], [1], [0.7]], np.ones((3, 3)) / 3])
def test_newton_agrees_with_a_conic_solver(y):
    answer = mvvjax.allocate(y, *ARGUMENTS[1:], **LINK)
    assert_meets_rates(y, *ARGUMENTS[1:], answer, **LINK)
    assert answer.transmit_j == pytest.approx(conic_optimum_j(y, *ARGUMENTS[1:]), rel=2e-6)
    assert answer.lower_bound_j >= answer.transmit_j * (1 - 1e-6)


@pytest.mark.as_shipped
def test_a_slice_of_the_stress_cases_is_proven():
    assert stress.tally(range(400))[0] == {"proven": 400}


def test_low_rates_over_gains_that_span_60_db_are_proven():
    y = np.array([[0, 1.0], [0, 1], [1, 1], [0, 1]])
    for random in map(np.random.default_rng, range(300)):
        gains, odds = 10 ** random.uniform(-13, -7, (4, 4)), random.dirichlet(np.ones(4))
        case = stress.Case(y, gains, odds, 10 ** random.uniform(1, 4))
        assert stress.verdict(case, case.allocate()) == "proven"


def test_one_user_gets_the_classic_water_filling_with_exact_zeros():
    gains, level_w = np.geomspace(1e-13, 1e-9, 8)[:, None], 4e-3
    power_w = np.maximum(level_w - LINK["noise_w"] / gains, 0)
    rate_bps = 1e7 * np.log2(1 + power_w * gains / LINK["noise_w"]).mean()
    answer = mvvjax.allocate([[1]], gains, np.full(8, 1 / 8), **LINK | {"rate_bps": rate_bps})
    assert (power_w == 0).sum() == 4
    np.testing.assert_allclose(answer.power_w, power_w, rtol=1e-6)


def test_the_stress_check_catches_a_short_rate():
    case = stress.draw(0)
    answer = case.allocate()
    answer.power_w[:] *= 0.999
    assert stress.verdict(case, answer) == "WRONG"


@pytest.mark.parametrize(
    "solver",
    [
        Solver(allocator="gradient"),
        Solver(allocator="gradient", dual_step=Schedule("linear", 1.5, 0.5)),
        Solver(allocator="gradient", dual_step=optax.cosine_decay_schedule(1.0, 100_000, 0.5)),
        Solver(allocator="gradient", dual_step=optax.sgd(0.5, momentum=0.9)),
        Solver(allocator="accelerated"),
    ],
)
def test_projected_gradient_is_valid_and_bounded_even_with_ties(solver):
    for y, gains in [(SHARED, CHANNEL.gains), (np.eye(3), cell([1, 2, 3]).channel.gains)]:
        answer = mvvjax.allocate(y, gains, CHANNEL.probabilities, **LINK, solver=solver)
        assert_meets_rates(y, gains, CHANNEL.probabilities, answer, **LINK)
        optimum_j = conic_optimum_j(y, gains, CHANNEL.probabilities)
        assert answer.transmit_j * (1 - 1e-3) <= answer.lower_bound_j <= optimum_j * (1 + 2e-6)


def test_importing_is_light_quiet_and_changes_no_setting():
    program = """
import sys, jax
before = dict(jax.config.values)
from mvvjax import *
assert not {"jaxopt", "optax", "matplotlib", "dask"} & set(sys.modules)
import mvvjax.allocation.first_order.accelerated
assert all(jax.config.values[key] == value for key, value in before.items())
"""
    run = subprocess.run([sys.executable, "-W", "error", "-c", program], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


def test_a_large_group_solved_through_its_weakest_users_is_the_same_optimum():
    random = np.random.default_rng(0)
    gains = random.exponential(size=(16, 140)) * 10 ** -random.uniform(9, 9.3, 140)
    y, odds = np.eye(3)[random.integers(3, size=140)], np.full(16, 1 / 16)
    answer = mvvjax.allocate(y, gains, odds, **LINK)
    assert_meets_rates(y, gains, odds, answer, **LINK)
    assert stress.verdict(stress.Case(y, gains, odds, LINK["rate_bps"]), answer) == "proven"


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"rate_bps": 1e12}, Status.OVERFLOW),
        ({"rate_bps": 1e300}, Status.OVERFLOW),
        ({"gains": CHANNEL.gains * [1, 0, 1]}, Status.INFEASIBLE),
    ],
)
def test_failures_have_a_status_and_no_nan(changes, status):
    answer = mvvjax.allocate(SHARED, probabilities=CHANNEL.probabilities, **{"gains": CHANNEL.gains} | LINK | changes)
    assert answer.status == status and answer.transmit_j == np.inf
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(answer))


def test_a_loose_tolerance_still_gives_a_valid_answer_and_says_so():
    answer = mvvjax.allocate(*ARGUMENTS, **LINK, solver=Solver(tolerance=0.1), history=True)
    assert answer.status == Status.FEASIBLE
    assert_meets_rates(*ARGUMENTS, answer, **LINK)
    gaps = answer.history.gap[0]
    assert np.isfinite(gaps).sum() == answer.steps and gaps[answer.steps - 1] <= 0.1 < gaps[0]


def test_nothing_to_send_costs_nothing():
    answer = mvvjax.allocate(0 * SHARED, *ARGUMENTS[1:], **LINK)
    assert (answer.status, answer.transmit_j, answer.time_s.max()) == (Status.OPTIMAL, 0, 0)


def test_a_warm_start_saves_steps_and_a_wild_one_does_no_harm():
    cold = mvvjax.allocate(*ARGUMENTS, **LINK)
    warm = mvvjax.allocate(*ARGUMENTS, **LINK, warm_start=cold.multipliers)
    wild = mvvjax.allocate(*ARGUMENTS, **LINK, warm_start=1e30 * SHARED)
    assert warm.steps < cold.steps
    np.testing.assert_allclose([warm.transmit_j, wild.transmit_j], cold.transmit_j, rtol=1e-7)


@pytest.mark.slow
def test_float32_is_valid_close_and_honest():
    exact_j = mvvjax.allocate(*ARGUMENTS, **LINK).transmit_j
    for seed in range(40):
        case = stress.draw(seed)
        answer, truth = case.allocate(solver=Solver(precision="float32")), case.allocate()
        assert answer.lower_bound_j <= truth.transmit_j
        assert answer.status != Status.OPTIMAL or answer.transmit_j <= truth.transmit_j * (1 + 1e-5)
        assert answer.ok and answer.transmit_j <= truth.transmit_j * 1.01
        assert stress.least_rate_share(case, answer.time_s, answer.power_w) >= 1 - 1e-9
    answer = mvvjax.allocate(*ARGUMENTS, **LINK, solver=Solver(precision="float32"))
    assert_meets_rates(*ARGUMENTS, answer, **LINK, rtol=1e-6)
    assert answer.transmit_j == pytest.approx(exact_j, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"y": SHARED[:2]}, "y and gains"),
        ({"y": -SHARED}, "y: must be 0 or more"),
        ({"gains": -90 + 0 * CHANNEL.gains}, "looks like dB"),
        ({"probabilities": np.ones(8)}, "sum to 1"),
        ({"rate_bps": np.nan}, "rate_bps: NaN"),
        ({"slot_s": "0.1"}, "slot_s: must hold numbers"),
        ({"warm_start": np.ones(3)}, "warm_start"),
        ({"solver": "newton"}, "mvvjax.Solver"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        mvvjax.allocate(**dict(zip(("y", "gains", "probabilities"), ARGUMENTS, strict=True)) | LINK | changes)


def test_the_logarithm_matches_numpy(float64):
    values = np.concatenate([[0], np.geomspace(1e-300, 1e300, 5000), np.linspace(0, 4, 5000)])
    np.testing.assert_allclose(jax.jit(log1p)(values), np.log1p(values), rtol=1e-15)
    values = np.concatenate([[0], np.geomspace(1e-30, 1e38, 5000), np.linspace(0, 4, 5000)]).astype(np.float32)
    np.testing.assert_allclose(jax.jit(log1p)(values), np.log1p(values.astype(float)), rtol=4e-7)
