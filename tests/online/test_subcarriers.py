"""A slot with subcarriers is one slot, for the sampling error, the scheduler and a replay."""

import jax
import numpy as np
import pytest

import mvvjax

CELL = {"cameras": 3, "subdivisions": 2, "rate_bps": 5e6, "bandwidth_hz": 10e6, "slot_s": 0.1, "requests": [1, 1, 2.5]}
CELL |= {"server_synthesis_j": 1e-3, "user_synthesis_j": 1e-3, "user_weight": 2}
MODEM = {"group_rate": "worst-user", "max_spectral_efficiency": 3, "peak_power_dbm": 0, "on_air_w": 1e-4}
FADING = np.random.default_rng(0).exponential(1e-10, (256, 8, 3))


def planned(gains, link=None, **keys):
    source = mvvjax.read_channel({"states": gains, "axes": ["state", "subcarrier", "user"], **keys}, 3)
    scenario = mvvjax.Scenario(**CELL, **link or {}, channel=source.channel)
    return scenario, mvvjax.solve(scenario, method="server"), source


def test_equal_subcarriers_change_neither_the_energy_nor_its_error():
    (one, flat, _), (eight, wide, _) = (planned(FADING[:, :1].repeat(count, 1), samples=32) for count in (1, 8))
    assert eight.channel.gains.shape == (256, 3) and wide.transmit_j == pytest.approx(flat.transmit_j, rel=1e-6)
    assert wide.transmit_error_j == pytest.approx(flat.transmit_error_j, rel=1e-3)


def test_the_error_is_the_scatter_between_samples():
    gains = FADING * np.random.default_rng(1).lognormal(0, 0.5, (256, 1, 3))
    plans = [planned(gains, samples=32, seed=seed)[:2] for seed in range(100)]
    scatter_j = np.std([solution.transmit_j for _, solution in plans], ddof=1)
    assert np.mean([solution.transmit_error_j for _, solution in plans]) == pytest.approx(scatter_j, rel=0.2)


@pytest.mark.parametrize("buffer_s", [None, 2])
def test_equal_subcarriers_replay_as_one(buffer_s):
    flat, wide = (mvvjax.replay(*planned(FADING[:32, :1].repeat(n, 1))[:2], 300, buffer_s=buffer_s) for n in (1, 8))
    assert wide.slots == 300 and wide.transmit_j == pytest.approx(flat.transmit_j, rel=1e-3)
    np.testing.assert_allclose(wide.buffer_s, flat.buffer_s, rtol=1e-2)


@pytest.mark.parametrize(("link", "buffer_s"), [({}, None), ({}, 2), (MODEM, None), (MODEM, 2)])
def test_each_subcarrier_is_shared_out_and_the_rates_are_met(link, buffer_s):
    scenario, solution, source = planned(FADING[:32], link)
    result = mvvjax.replay(scenario, solution, 4000, source=source, buffer_s=buffer_s)
    assert result.worst_rate_share > 0.995 and result.transmit_j == pytest.approx(solution.transmit_j, rel=0.04)

    scheduler, gains = mvvjax.Scheduler.from_solution(scenario, solution, buffer_s=buffer_s), next(source.slots(20))
    _, slots = jax.tree.map(np.asarray, jax.lax.scan(scheduler.step, scheduler.start(), gains))
    assert slots.time_s.shape == (20, 8, 5) and slots.time_s.sum(axis=2).max() <= 0.1 * (1 + 1e-6)
    assert slots.power_w.max() <= (1e-3 if link else np.inf)
    for pair, (user, view) in enumerate(scheduler.pairs):
        heard = gains[..., solution.y[:, view] > 0].min(axis=2) if link else gains[..., user]
        bits = np.minimum(np.log2(1 + slots.power_w[..., view] * heard / 4.14e-14), 3 if link else np.inf)
        rate_bps = 10e6 * (slots.time_s[..., view] / 0.1 * bits).mean(axis=1)
        np.testing.assert_allclose(slots.rate_share[:, pair], rate_bps / 5e6, rtol=1e-4, atol=1e-6)
    with pytest.raises(mvvjax.InputError, match="on each of the 8 subcarriers"):
        scheduler.step(scheduler.start(), gains[0, 0])


@pytest.mark.parametrize(
    ("keys", "words"), [({"subcarriers": 3}, "no whole number"), ({"probabilities": [0.1, 0.2, 0.3, 0.4]}, "the same")]
)
def test_a_channel_s_slots_are_whole(keys, words):
    with pytest.raises(mvvjax.InputError, match=words):
        mvvjax.Channel(np.ones((4, 2)), **{"subcarriers": 2} | keys)
