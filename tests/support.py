"""Checks of answers, with the small cells and the brute force that the benchmarks share."""

import numpy as np
import pytest
from benchmarks.brute_force import brute_force, every_selection, indices, per_user, unserved_of, utility_of
from benchmarks.small_cells import LINK, cell, modem_cell, tiny_cell

import mvvjax

__all__ = ["LINK", "brute_force", "cell", "every_selection", "modem_cell", "tiny_cell"]

MODEM = ("group_rate", "max_spectral_efficiency", "amplifier_efficiency", "on_air_w")


def slow(*values):
    """A case of a test that is left to CI."""
    return pytest.param(*values, marks=pytest.mark.slow)


def link_arguments(scenario):
    noise_w = scenario.noise_w * 10 ** ((scenario.snr_gap_db or 0) / 10)
    return {name: getattr(scenario, name) for name in LINK} | {"noise_w": noise_w}


def assert_meets_rates(y, gains, probabilities, answer, rate_bps, bandwidth_hz, slot_s, noise_w, rtol=1e-9, **modem):
    time_s, power_w = np.asarray(answer.time_s, float), np.asarray(answer.power_w, float)
    assert time_s.min() >= 0 and power_w.min() >= 0
    assert time_s.sum(axis=1).max() <= slot_s * (1 + 1e-12)
    for user, view in np.argwhere(y > 0):
        gain = gains[:, y[:, view] > 0].min(axis=1) if modem.get("group_rate") == "worst-user" else gains[:, user]
        efficiency = np.log2(1 + power_w[:, view] * gain / noise_w)
        assert efficiency.max() <= (modem.get("max_spectral_efficiency") or np.inf) * (1 + rtol)
        bits = probabilities @ (time_s[:, view] * efficiency)
        assert bits * bandwidth_hz / slot_s >= (y * rate_bps)[user, view] * (1 - 1e-12)
    drawn_w = power_w / (modem.get("amplifier_efficiency") or 1) + (modem.get("on_air_w") or 0)
    np.testing.assert_allclose(probabilities @ (time_s * drawn_w).sum(axis=1), answer.transmit_j, rtol=rtol)


def assert_valid(scenario, solution):
    y, steps, channel = np.asarray(solution.y), scenario.subdivisions, scenario.channel
    for_utility, (may_leave, unserved_j, _) = solution.objective == "utility", unserved_of(scenario, solution.objective)
    distances = solution.max_distance if for_utility else per_user(scenario.max_distance, scenario)
    choice = [np.flatnonzero(row).tolist() for row in y]
    assert np.isin(y, (0, 1)).all()
    for used, own, far, may in zip(choice, indices(scenario), np.rint(distances * steps), may_leave, strict=True):
        has_sides = len(used) == 2 and own - far <= used[0] < own < used[1] <= own + far
        assert used == [own] or has_sides or may and not used
    modem = {name: getattr(scenario, name) for name in MODEM}
    assert_meets_rates(y, channel.gains, channel.probabilities, solution, **link_arguments(scenario), **modem)
    assert solution.power_w.max() <= (scenario.peak_power_w or np.inf)
    virtual = np.count_nonzero(np.flatnonzero(y.any(axis=0)) % steps)
    server_j = solution.transmit_j + scenario.server_synthesis_j * virtual
    handsets_j = scenario.user_synthesis_j * (y.sum(axis=1) == 2)
    users_j = scenario.user_weight * handsets_j.sum() + unserved_j @ ~y.any(axis=1)
    np.testing.assert_allclose(solution.energy_j, server_j + users_j, rtol=1e-12)
    assert solution.lower_bound_j <= solution.energy_j
    if for_utility:
        assert server_j <= scenario.server_budget_j * (1 + 1e-9)
        assert scenario.user_budget_j is None or (handsets_j <= scenario.user_budget_j).all()
        assert solution.upper_bound >= solution.utility == pytest.approx(utility_of(scenario, choice))


def crowd(users=70, states=16, seed=0, **changes):
    random = np.random.default_rng(seed)
    gains = random.exponential(size=(states, users)) * 10 ** -random.uniform(8.5, 9.5, users)
    return cell([1]).replace(requests=1 + random.integers(0, 21, users) / 5, channel=mvvjax.Channel(gains), **changes)
