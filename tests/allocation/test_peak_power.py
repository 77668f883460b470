"""A peak power and an SNR gap, in every allocator and under every transformation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from benchmarks import conic, stress
from benchmarks.conic import Link
from support import LINK, assert_meets_rates, crowd, slow

import mvvjax
from mvvjax import InputError, Solver, Status

Y = np.array([[1.0, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 0]])
RADIO = LINK | {"rate_bps": 6e6}


def fading(states, seed=0):
    return np.random.default_rng(seed).exponential(size=(states, 4)) * [1e-10, 2e-10, 0.3e-10, 1e-10], np.full(
        states, 1 / states
    )


def binding_peak_w(y, channel, link=RADIO):
    free = mvvjax.allocate(y, *channel, **link)
    return 1.12 * float(free.transmit_j) / link["slot_s"], free


def assert_keeps(y, channel, found, peak_w, link=RADIO, **options):
    assert_meets_rates(y, *channel, found, **link, **options)
    assert 0.999 * peak_w < np.asarray(found.power_w, float).max() <= peak_w


@pytest.mark.as_shipped
@pytest.mark.parametrize("seed", range(3))
def test_the_energy_is_a_conic_solver_s(seed):
    channel = fading(16, seed)
    low_w, free = binding_peak_w(Y, channel)
    for peak_w in (low_w, 1.15 * low_w):
        found = mvvjax.allocate(Y, *channel, **RADIO, peak_power_w=peak_w)
        link = Link(*channel, **RADIO, peak_power_w=peak_w)
        peer_j = conic.attempt(conic.allocation_model(Y, link, conic.scalings(link, 3)[0]), "CLARABEL").value_j
        if found.ok:
            assert found.status == Status.OPTIMAL and free.transmit_j < found.transmit_j == pytest.approx(
                peer_j, rel=1e-6
            )
            assert_keeps(Y, channel, found, peak_w)
        else:
            assert found.status == Status.INFEASIBLE and not peer_j < np.inf


@pytest.mark.as_shipped
def test_one_steady_user_is_feasible_from_shannon_s_power_on():
    least_w = LINK["noise_w"] * 10**0.3 / 1e-10 * (2**1.859 - 1)

    def status(factor):
        return mvvjax.allocate([[1]], [[1e-10]], [1], **LINK, snr_gap_db=3, peak_power_w=factor * least_w).status

    assert [status(factor) for factor in (1e-200, 1 - 1e-6, 1 + 1e-6, 1e200, np.inf)] == [Status.INFEASIBLE] * 2 + [
        Status.OPTIMAL
    ] * 3


@pytest.mark.parametrize(("states", "seeds"), [(64, range(60)), slow(64, range(60, 250)), slow(2048, range(6))])
def test_random_cases_are_proven_optimal_or_infeasible(states, seeds):
    verdicts = stress.tally(seeds, states, has_peak=True)[0]
    assert set(verdicts) == {"proven", "proven infeasible"}


@pytest.mark.parametrize(
    ("heard", "precision", "is_solved"), [(0.1, "float64", True), (0.03, "float64", False), (0.14, "float32", False)]
)
def test_a_peak_far_above_the_first_estimate_refutes_nothing_that_it_can_serve(heard, precision, is_solved):
    # One user takes four views in the one state in which it is heard, at 3 bit/s/Hz each.
    y, gains = np.zeros((3, 10)), np.full((4, 3), 1e-7)
    y[0, :4], gains[1:, 0] = 1, 0
    needed_w = (2 ** (12 / heard) - 1) * stress.NOISE_W / 1e-7
    case = stress.Case(y, gains, np.array([heard, *[(1 - heard) / 3] * 3]), 3e7, 2 * needed_w)
    found, least_j = case.allocate(solver=Solver(precision=precision)), heard * stress.SLOT_S * needed_w
    assert found.status != Status.INFEASIBLE and found.lower_bound_j <= least_j * (1 + 1e-9)
    if is_solved:
        assert found.transmit_j == pytest.approx(least_j, rel=1e-6)
        assert case._replace(peak_power_w=needed_w / 2).allocate().status == Status.INFEASIBLE


@pytest.mark.parametrize("allocator", ["gradient", "accelerated"])
def test_the_first_order_allocators_keep_the_peak(allocator):
    channel, solver = fading(16, 1), Solver(allocator=allocator)
    peak_w, _ = binding_peak_w(Y, channel)
    found, best = (
        mvvjax.allocate(Y, *channel, **RADIO, peak_power_w=1.1 * peak_w, solver=each) for each in (solver, None)
    )
    assert found.lower_bound_j <= best.transmit_j <= found.transmit_j <= 1.001 * best.transmit_j
    assert_keeps(Y, channel, found, 1.1 * peak_w)
    assert mvvjax.allocate(Y, *channel, **RADIO, peak_power_w=0.85 * peak_w, solver=solver).status == Status.INFEASIBLE


@pytest.mark.slow
def test_a_working_set_keeps_the_peak_and_every_rate():
    scenario = crowd(90, 32)
    y, channel = np.eye(3)[np.arange(90) % 3], (scenario.channel.gains, scenario.channel.probabilities)
    peak_w = binding_peak_w(y, channel)[0]
    found = mvvjax.allocate(y, *channel, **RADIO, peak_power_w=peak_w)
    assert found.status == Status.OPTIMAL
    assert_keeps(y, channel, found, peak_w)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_float32_results_keep_the_peak_and_the_rates_as_they_stand(precision):
    channel = tuple(part.astype(np.float32) for part in fading(16, 1))
    peaks_w = (np.array([0.5, 1.1, 1.2, np.inf, -1]) * binding_peak_w(Y, channel)[0]).astype(np.float32)
    link = {name: float(np.float32(value)) for name, value in RADIO.items()}
    found = jax.vmap(
        lambda peak_w: mvvjax.allocate(Y, *channel, **link, peak_power_w=peak_w, solver=Solver(precision=precision))
    )(peaks_w)
    assert found.ok.tolist() == [False, True, True, True, False]
    assert found.status[::4].tolist() == [Status.INFEASIBLE, Status.INVALID_INPUT]
    for place in (1, 2):
        one = jax.tree.map(lambda leaf, place=place: leaf[place], found)
        assert_keeps(Y, [part.astype(float) for part in channel], one, float(peaks_w[place]), link, rtol=1e-5)


@pytest.mark.parametrize(("states", "smoothing"), [(16, None), slow(16, 0.01), slow(2048, None)])
def test_derivatives_agree_with_finite_differences(float64, states, smoothing):
    gains, odds = fading(states, 1)
    peak_w, solver = 1.1 * binding_peak_w(Y, (gains, odds))[0], Solver(smoothing=smoothing, tolerance=1e-10)

    def outputs(moves):
        radio = {"peak_power_w": peak_w * moves[0], "snr_gap_db": 0.1 * moves[1], "solver": solver}
        found = mvvjax.allocate(Y, gains * (1 + np.eye(4)[2:3] * (moves[2] - 1)), odds, **RADIO, **radio)
        parts = (
            found.transmit_j,
            odds @ found.time_s[:, 2],
            odds @ (found.time_s * found.power_w)[:, 2],
            found.multipliers.sum(),
        )
        return jnp.log(jnp.stack(parts))

    differences = np.stack([(outputs(1 + move) - outputs(1 - move)) / 2e-5 for move in 1e-5 * np.eye(3)], axis=1)
    assert differences[0, 0] < -1e-3
    rows = slice(None) if states == 16 else slice(1)
    np.testing.assert_allclose(jax.jit(jax.jacrev(outputs))(np.ones(3))[rows], differences[rows], rtol=2e-3, atol=1e-5)


def test_an_snr_gap_is_more_noise_and_bad_values_are_named():
    channel = fading(16)
    with_gap, noisy = mvvjax.allocate(Y, *channel, **RADIO, snr_gap_db=10), mvvjax.allocate(Y, *channel, **RADIO)
    assert with_gap.transmit_j == pytest.approx(10 * noisy.transmit_j)
    for name, value in (("peak_power_w", 0), ("peak_power_w", np.nan), ("snr_gap_db", -3), ("snr_gap_db", 1e4)):
        with pytest.raises(InputError, match=name):
            mvvjax.allocate(Y, *channel, **RADIO, **{name: value})
