"""Small cells, and checks of answers. `brute_force` shares only the allocator, which is checked against Clarabel."""

import functools
import itertools

import numpy as np
import pytest

import mvvjax
from mvvjax.model.link_parameters import DECLARED

LINK = {"rate_bps": 18.59e6, "bandwidth_hz": 1e7, "slot_s": 0.1, "noise_w": 4.14e-14}
MODEM = ("group_rate", "max_spectral_efficiency", "amplifier_efficiency", "on_air_w")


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


def modem_cell(seed, users=3, radio=None):
    """Seven views in eight states. The radio is one of three, and the rest is random: rates, outages, who may be left
    out and at what cost, and where the utility begins."""
    random, radio = np.random.default_rng([seed, 25]), seed % 3 if radio is None else radio
    gains = random.exponential(size=(8, users)) * 10 ** -random.uniform(9, 9 + random.choice([1, 3]), users)
    gains[1:] *= random.random((7, users)) > random.choice([0, 0, 0.4])
    typical_j = 0.1 * LINK["noise_w"] / gains.mean(axis=0).min() * 10 ** random.uniform(0, 1)
    on_air_w, worst = 10 * typical_j * 10 ** random.uniform(-1, 1), {"group_rate": "worst-user"}
    every_key = {"max_spectral_efficiency": random.uniform(2.5, 7), "amplifier_efficiency": 0.4, "on_air_w": on_air_w}
    link = [worst | every_key | {"peak_power_w": 30 * typical_j}, worst, {"on_air_w": on_air_w}][radio]
    values = 40 - random.choice([0, 1, 1.5, 4], (users, 7)).cumsum(axis=1)
    may_leave = random.random(users) < random.choice([0, 0.6, 1])
    return cell(
        1 + random.integers(0, 7, users) / 2,
        cameras=4,
        subdivisions=2,
        channel=mvvjax.Channel(gains),
        rate_bps=1e7 * random.choice([0.6, 1, 1.5], 7) ** random.integers(2),
        server_synthesis_j=typical_j * random.choice([0, 0.01, 0.3]),
        user_synthesis_j=typical_j * random.choice([0, 0.01, 0.3], users),
        unserved_j=np.where(may_leave, typical_j * random.choice([0, 0.3, 0.6, 2, 6], users), np.inf),
        server_budget_j=typical_j * 10 ** random.uniform(-0.5, 1.2),
        utility=values[:, 2:],
        near_utility=values[:, random.integers(2) : 2],
        unserved_utility=np.where(may_leave, values[:, 0] - random.choice([0, 1.5, 3, 20], users), -np.inf),
        **link,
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


def unserved_of(scenario, objective):
    """Whether each user may be left out, its cost if so, and its utility."""
    cost_j = per_user(np.inf if scenario.unserved_j is None else scenario.unserved_j, scenario)
    utility = per_user(-np.inf if scenario.unserved_utility is None else scenario.unserved_utility, scenario)
    may = utility > -np.inf if objective == "utility" else cost_j < np.inf
    return may, np.nan_to_num(cost_j, posinf=0), np.nan_to_num(utility, neginf=0)


def every_selection(scenario, objective, cameras_only=False):
    """Each user's views, in every selection that the distances or the users' budgets allow."""
    steps, size = scenario.subdivisions, scenario.grid.size
    reach = np.rint(per_user(scenario.max_distance, scenario) * steps)
    if objective == "utility":
        budget_j = np.inf if scenario.user_budget_j is None else scenario.user_budget_j
        reach = size * (per_user(scenario.user_synthesis_j, scenario) <= budget_j)
    views = range(0, size, steps if cameras_only else 1)
    menus = [
        [(own,)] * (own in views)
        + [(a, b) for a in views for b in views if own - far <= a < own < b <= own + far]
        + [()] * int(may)
        for own, far, may in zip(indices(scenario).tolist(), reach, unserved_of(scenario, objective)[0], strict=True)
    ]
    return itertools.product(*menus)


def utility_of(scenario, choice):
    steps, users = scenario.subdivisions, len(choice)
    default = scenario.cameras - 1 - np.arange(scenario.grid.size - steps) / steps
    parts = scenario.near_utility, default if scenario.utility is None else scenario.utility
    table = np.hstack([np.broadcast_to(part, (users, part.shape[-1])) for part in parts if part is not None])
    first, left_out = scenario.grid.size - table.shape[1], unserved_of(scenario, "utility")[2]
    return sum(
        table[user, max(*(abs(view - own) for view in used), first) - first] if used else left_out[user]
        for user, (used, own) in enumerate(zip(choice, indices(scenario), strict=True))
    )


def brute_force(scenario, objective, cameras_only=False):
    """(utility, energy, server's energy) of `every_selection`.

    It leaves no view out and merges none. Two selections share an allocation only if they ask for the very same
    streams, in another order.
    """
    steps, size, channel, rows = scenario.subdivisions, scenario.grid.size, scenario.channel, []
    user_j, unserved_j = per_user(scenario.user_synthesis_j, scenario), unserved_of(scenario, objective)[1]
    link = {each.name: getattr(scenario, each.name) for each in DECLARED}
    radio = (str(value) for name, value in link.items() if name != "rate_bps")
    transmit_j = _known_transmit_j((channel.gains.tobytes(), channel.probabilities.tobytes(), *radio))
    for choice in every_selection(scenario, objective, cameras_only):
        y = np.zeros((len(choice), size))
        for user, used in enumerate(choice):
            y[user, list(used)] = 1
        groups = tuple(sorted(map(tuple, (y * scenario.rate_bps).T.tolist())))
        if groups not in transmit_j:
            transmit_j[groups] = float(mvvjax.allocate(y, channel.gains, channel.probabilities, **link).transmit_j)
        virtual, count = sum(view % steps != 0 for view in set().union(*choice)), y.sum(axis=1)
        server_j = transmit_j[groups] + scenario.server_synthesis_j * virtual
        users_j = scenario.user_weight * user_j @ (count == 2) + unserved_j @ (count == 0)
        rows.append((round(utility_of(scenario, choice), 9), server_j + users_j, server_j))
    return np.array(rows).reshape(-1, 3)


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
