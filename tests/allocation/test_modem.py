"""One MCS for a group, a highest one, the station's power draw and a rate for each view, in every allocator."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from benchmarks import stress
from scipy.special import lambertw
from support import LINK, slow

import mvvjax
from mvvjax import Solver, Status

Y = np.array([[1.0, 0, 0, 0], [1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
RATES_BPS = np.array([8e6, 12e6, 1e6, 5e6])
DRAW = {"amplifier_efficiency": 0.4, "on_air_w": 0.02}
RADIOS = {
    "every key": DRAW | {"group_rate": "worst-user", "max_spectral_efficiency": 4.5, "peak_power_w": 0.004},
    "each user": DRAW,
    "worst user": {"group_rate": "worst-user"},
}


def case(radio, states=12):
    gains = np.random.default_rng(3).exponential(size=(states, 4)) * [1e-10, 3e-10, 0.6e-10, 2e-9]
    return stress.Case(Y, gains, np.full(states, 1 / states), RATES_BPS, **RADIOS[radio])


@pytest.mark.parametrize(("on_air_w", "cap"), [(1e-4, 9), (0.05, 9), (5, 9), (5, 2.5), (0.05, 1.86)])
def test_a_steady_user_is_sent_at_the_most_efficient_rate_and_the_station_then_sleeps(on_air_w, cap):
    gain, efficiency = 1e-10, 0.4
    floor_w, needed = LINK["noise_w"] / gain / efficiency, LINK["rate_bps"] / LINK["bandwidth_hz"] * np.log(2)
    nats = np.clip(1 + lambertw((on_air_w / floor_w - 1) / np.e).real, needed, cap * np.log(2))
    link = RADIOS["every key"] | {"on_air_w": on_air_w, "max_spectral_efficiency": cap, "peak_power_w": 1e3}
    found = mvvjax.allocate(np.eye(4)[:, :1] * np.eye(4)[0], np.full((12, 4), gain), [1 / 12] * 12, **LINK, **link)
    assert found.transmit_j == pytest.approx(0.1 * needed / nats * (floor_w * np.expm1(nats) + on_air_w), rel=1e-7)
    assert found.time_s.sum(axis=1).mean() == pytest.approx(0.1 * needed / nats, rel=1e-3)


@pytest.mark.parametrize(
    ("seeds", "states", "users"), [slow(range(300), 64, 12), slow(range(6), 2048, 12), slow(range(6), 16, 150)]
)
def test_the_stress_test_with_the_modem_s_keys(seeds, states, users):
    verdicts = stress.tally(seeds, states, users=users, has_modem=True)[0]
    assert verdicts.keys() <= {"proven", "proven infeasible"} and verdicts["proven"] > len(seeds) / 3


@pytest.mark.parametrize("radio", RADIOS)
def test_it_is_proven_by_independent_arithmetic_and_a_warm_start_agrees(radio):
    posed = case(radio)
    found = posed.allocate()
    assert stress.verdict(posed, found) == "proven"
    again = posed.allocate(warm_start=found.multipliers)
    assert again.transmit_j == pytest.approx(found.transmit_j, rel=1e-7) and again.steps <= found.steps


def test_every_limit_of_that_cell_binds_and_the_check_sees_another_model():
    posed = case("every key")
    found = posed.allocate()
    assert 0.3 < found.time_s.sum(axis=1).mean() / 0.1 < 0.9
    for key, value in {"max_spectral_efficiency": 20, "peak_power_w": 1, "on_air_w": 0.01}.items():
        other = posed._replace(**{key: value}).allocate()
        assert other.transmit_j < 0.9999 * found.transmit_j and stress.verdict(posed, other) == "WRONG"


def test_a_cap_that_leaves_too_little_time_is_refuted():
    load = RATES_BPS[Y.any(axis=0)].sum() / 1e7
    statuses = [
        case("every key")._replace(peak_power_w=1e6, max_spectral_efficiency=load * share).allocate().status
        for share in (1.001, 0.999)
    ]
    assert statuses == [Status.OPTIMAL, Status.INFEASIBLE]


@pytest.mark.slow
@pytest.mark.parametrize("radio", ["every key", "each user"])
@pytest.mark.parametrize(
    ("settings", "rel"),
    [
        ({"allocator": "gradient"}, 1e-3),
        ({"allocator": "accelerated"}, 1e-3),
        ({"precision": "float32"}, 1e-4),
        ({"smoothing": 1e-3}, 2e-3),
    ],
)
def test_every_allocator_agrees(radio, settings, rel):
    posed = case(radio)
    found = posed.allocate(solver=Solver(**settings))
    assert found.transmit_j == pytest.approx(posed.allocate().transmit_j, rel=rel)
    assert stress.least_rate_share(posed, found.time_s, found.power_w) >= 1 - 1e-9
    spent_j = (found.time_s * posed.drawn_w(found.power_w)).sum(axis=1).mean()
    assert spent_j == pytest.approx(found.transmit_j, rel=1e-6) and found.time_s.sum(axis=1).max() <= 0.1


@pytest.mark.parametrize(
    ("radio", "smoothing"),
    [("every key", None), slow("every key", 0.01), slow("each user", None), slow("each user", 0.01)],
)
def test_derivatives_in_every_key_agree_with_finite_differences(float64, radio, smoothing):
    posed = case(radio)._replace(y=Y * np.linspace(0.8, 1, 4)[:, None])
    names = ["y", "gains", "rate_bps", *(name for name in RADIOS[radio] if name != "group_rate")]
    random = np.random.default_rng(0)
    slopes = [random.uniform(0.2, 1, np.shape(getattr(posed, name))) for name in names]
    weights = random.uniform(size=(12, 4))

    def outputs(shift):
        moved = {
            name: getattr(posed, name) * (1 + by * slope) for name, by, slope in zip(names, shift, slopes, strict=True)
        }
        found = posed._replace(**moved).allocate(solver=Solver(tolerance=1e-11, smoothing=smoothing))
        parts = weights * found.time_s, weights * found.time_s * found.power_w, weights[:4] * found.multipliers
        return jnp.stack([found.transmit_j, *(part.sum() for part in parts)])

    at_rest, compiled = np.zeros(len(names)), jax.jit(lambda shift: (outputs(shift), jax.jacrev(outputs)(shift)))
    value, slope = compiled(at_rest)
    expected = np.stack([compiled(row)[0] - compiled(-row)[0] for row in 1e-4 * np.eye(len(names))], axis=1) / 2e-4
    assert value[0] == pytest.approx(posed.allocate().transmit_j, rel=2 * (smoothing or 1e-7))
    np.testing.assert_allclose(slope / value[:, None], expected / value[:, None], atol=2e-4)
    assert (abs(slope[0]) > 1e-4 * value[0]).all()


@pytest.mark.slow
def test_in_a_float32_batch_neutral_values_change_nothing_and_a_bad_one_is_flagged():
    posed = case("worst user")

    def allocate(cap, efficiency, on_air_w):
        found = posed._replace(
            max_spectral_efficiency=cap, amplifier_efficiency=efficiency, on_air_w=on_air_w
        ).allocate()
        return found.transmit_j, found.status_code

    batch = np.array([[np.inf, 1, 0], [4.5, 0.4, 0.02], [4.5, 1.5, 0], [4.5, 1, -1], [1, 1, 1]], np.float32).T
    (energies_j, codes), slopes = jax.jit(jax.vmap(jax.value_and_grad(allocate, (0, 1, 2), has_aux=True)))(*batch)
    assert (codes[:2] <= Status.FEASIBLE).all() and np.isfinite(slopes)[:, :2].all()
    assert codes[2:].tolist() == [Status.INVALID_INPUT, Status.INVALID_INPUT, Status.INFEASIBLE]
    np.testing.assert_allclose(energies_j[:2], [posed.allocate().transmit_j, allocate(4.5, 0.4, 0.02)[0]], rtol=1e-5)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("link", "words"),
    [
        ({"max_spectral_efficiency": 5}, 'max_spectral_efficiency: .* set group_rate = "worst-user"'),
        ({"group_rate": "worst_user"}, "group_rate: .* did you mean 'worst-user'"),
        ({"amplifier_efficiency": 25}, "amplifier_efficiency: must be at most 1"),
        ({"amplifier_efficiency": 0}, "amplifier_efficiency: must be above 0"),
        ({"on_air_w": np.inf}, "on_air_w: must be finite"),
        ({"rate_bps": [1e6] * 3}, "rate_bps: has 3 entries for 4 views"),
        ({"rate_bps": [1e6, 0, 1e6, 1e6]}, "rate_bps: must be above 0"),
    ],
)
def test_a_bad_value_is_named(link, words):
    with pytest.raises(mvvjax.InputError, match=words):
        mvvjax.allocate(*case("each user")[:3], **LINK | link)
