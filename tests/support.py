"""Small cells, and checks of answers. `brute_force` shares only the allocator, which is checked against Clarabel."""

import functools
import itertools

import numpy as np
import pytest

import mvvjax
from mvvjax.model.link_parameters import DECLARED

LINK = {"rate_bps": 18.59e6, "bandwidth_hz": 1e7, "slot_s": 0.1, "noise_w": 4.14e-14}


def slow(*values):
    """A case of a test that is left to CI."""
    return pytest.param(*values, marks=pytest.mark.slow)


def cell(requests, loss_db=100.0, **changes):
    """The paper's parameters, with two channel levels for each user."""
    levels = np.outer(10 ** (-np.broadcast_to(loss_db, len(requests)) / 10), [0.5, 1.5])
    fields = {
        "cameras": 5,
        "subdivisions": 5,
        "channel": mvvjax.Channel.independent(levels, [0.5, 0.5]),
        "requests": requests,
        "server_synthesis_j": 1e-3,
        "user_synthesis_j": 1e-3,
        "user_weight": 2.0,
        "server_budget_j": 1e-2,
    }
    return mvvjax.Scenario(**LINK | fields | changes)


def tiny_cell(seed, users=3):
    """Unequal channels, costs and distances; sometimes free synthesis, or a server dearer than the handsets."""
    random = np.random.default_rng(seed)
    cameras, steps = [(4, 2), (3, 3)][seed % 2]
    loss_db = random.uniform(95, 112) + random.uniform(0, 12, users) * (random.random() < 0.7)
    return cell(
        1 + random.integers(0, (cameras - 1) * steps + 1, users) / steps,
        loss_db,
        cameras=cameras,
        subdivisions=steps,
        rate_bps=random.choice([2e6, 18.59e6, 3e7]),
        max_distance=1 + random.integers(0, steps + 1, users) / steps * (random.random() < 0.6),
        server_synthesis_j=random.choice([0, 2e-4, 1e-3, 8e-3]),
        user_synthesis_j=random.uniform(2e-4, 2e-3, users) * (random.random() < 0.8),
        server_budget_j=10 ** random.uniform(-2.7, -1),
        user_budget_j=random.choice([1e-3, 1.0, 1.0], users),
    )


def per_user(value, scenario):
    return np.broadcast_to(value, len(scenario.requests))


def indices(scenario):
    return np.rint((scenario.requests - 1) * scenario.subdivisions).astype(int)


def link_arguments(scenario):
    noise_w = scenario.noise_w * 10 ** ((scenario.snr_gap_db or 0) / 10)
    return {name: getattr(scenario, name) for name in LINK} | {"noise_w": noise_w}


@functools.cache
def _known_transmit_j(link):
    return {}


def every_selection(scenario, objective, cameras_only=False):
    """Each user's views, in every selection that the distances or the users' budgets allow."""
    steps, size = scenario.subdivisions, scenario.grid.size
    reach = np.rint(per_user(scenario.max_distance, scenario) * steps)
    if objective == "utility":
        budget_j = np.inf if scenario.user_budget_j is None else scenario.user_budget_j
        reach = size * (per_user(scenario.user_synthesis_j, scenario) <= budget_j)
    views = range(0, size, steps if cameras_only else 1)
    menus = [
        [(own,)] * (own in views) + [(a, b) for a in views for b in views if own - far <= a < own < b <= own + far]
        for own, far in zip(indices(scenario).tolist(), reach, strict=True)
    ]
    return itertools.product(*menus)


def brute_force(scenario, objective, cameras_only=False, rates_bps=None):
    """(utility, energy, server's energy) of `every_selection`.

    It leaves no view out and merges none, and each view can have its own rate. Two selections share an allocation only
    if they ask for the very same streams, in another order.
    """
    steps, wanted = scenario.subdivisions, indices(scenario)
    size = (scenario.cameras - 1) * steps + 1
    user_j = per_user(scenario.user_synthesis_j, scenario)
    default = scenario.cameras - 1 - np.arange(size - steps) / steps
    table = np.broadcast_to(default if scenario.utility is None else scenario.utility, (len(wanted), size - steps))
    channel, rows = scenario.channel, []
    link = {each.name: getattr(scenario, each.name) for each in DECLARED}
    transmit_j = _known_transmit_j(
        (
            channel.gains.tobytes(),
            channel.probabilities.tobytes(),
            *(None if each is None else float(each) for each in link.values()),
        )
    )
    shares = np.ones(size) if rates_bps is None else rates_bps / scenario.rate_bps
    for choice in every_selection(scenario, objective, cameras_only):
        y = np.zeros((len(wanted), size))
        for user, used in enumerate(choice):
            y[user, list(used)] = 1
        groups = tuple(sorted(map(tuple, (y * shares).T.tolist())))
        if groups not in transmit_j:
            answer = mvvjax.allocate(y * shares, channel.gains, channel.probabilities, **link)
            transmit_j[groups] = float(answer.transmit_j)
        virtual = sum(view % steps != 0 for view in set().union(*choice))
        server_j = transmit_j[groups] + scenario.server_synthesis_j * virtual
        farthest = [max(abs(view - own) for view in used) for used, own in zip(choice, wanted, strict=True)]
        utility = sum(table[user, max(far - steps, 0)] for user, far in enumerate(farthest))
        rows.append((round(utility, 9), server_j + scenario.user_weight * user_j @ (y.sum(axis=1) == 2), server_j))
    return np.array(rows).reshape(-1, 3)


def assert_meets_rates(y, gains, probabilities, answer, rate_bps, bandwidth_hz, slot_s, noise_w, rtol=1e-9):
    time_s, power_w = np.asarray(answer.time_s, float), np.asarray(answer.power_w, float)
    assert time_s.min() >= 0 and power_w.min() >= 0
    assert time_s.sum(axis=1).max() <= slot_s * (1 + 1e-12)
    for user, view in np.argwhere(y > 0):
        bits = probabilities @ (time_s[:, view] * np.log2(1 + power_w[:, view] * gains[:, user] / noise_w))
        assert bits * bandwidth_hz / slot_s >= y[user, view] * rate_bps * (1 - 1e-12)
    np.testing.assert_allclose(probabilities @ (time_s * power_w).sum(axis=1), answer.transmit_j, rtol=rtol)


def assert_valid(scenario, solution):
    y, steps, channel = np.asarray(solution.y), scenario.subdivisions, scenario.channel
    for_utility = solution.objective == "utility"
    distances = solution.max_distance if for_utility else per_user(scenario.max_distance, scenario)
    assert np.isin(y, (0, 1)).all()
    for row, own, far in zip(y, indices(scenario), np.rint(distances * steps), strict=True):
        used = np.flatnonzero(row).tolist()
        assert used == [own] or (len(used) == 2 and own - far <= used[0] < own < used[1] <= own + far)
    assert_meets_rates(y, channel.gains, channel.probabilities, solution, **link_arguments(scenario))
    assert solution.power_w.max() <= (scenario.peak_power_w or np.inf)
    virtual = np.count_nonzero(np.flatnonzero(y.any(axis=0)) % steps)
    server_j = solution.transmit_j + scenario.server_synthesis_j * virtual
    handsets_j = scenario.user_synthesis_j * (y.sum(axis=1) == 2)
    np.testing.assert_allclose(solution.energy_j, server_j + scenario.user_weight * handsets_j.sum(), rtol=1e-12)
    assert solution.lower_bound_j <= solution.energy_j
    if for_utility:
        assert server_j <= scenario.server_budget_j * (1 + 1e-9)
        assert scenario.user_budget_j is None or (handsets_j <= scenario.user_budget_j).all()
        assert solution.upper_bound >= solution.utility


def crowd(users=70, states=16, seed=0, **changes):
    random = np.random.default_rng(seed)
    gains = random.exponential(size=(states, users)) * 10 ** -random.uniform(8.5, 9.5, users)
    return cell([1]).replace(requests=1 + random.integers(0, 21, users) / 5, channel=mvvjax.Channel(gains), **changes)
