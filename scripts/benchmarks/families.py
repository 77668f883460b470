"""A generator of every family of cells. No constant of the solvers is fitted to one of them alone."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize, sparse

import mvvjax
from benchmarks.cells import random_cell
from benchmarks.street import street_cell, with_outages

# From a seed, the users, the states and the cameras.
Family = Callable[[int, int, int, int], mvvjax.Scenario]


def spread_cell(seed: int, users: int, states: int, cameras: int, spread_db: float) -> mvvjax.Scenario:
    """The paper's parameters under Rayleigh fading, with path losses spread evenly around 90 dB."""
    random = np.random.default_rng([seed, 1])
    gains = 10 ** (-(90 + spread_db * random.uniform(-0.5, 0.5, users)) / 10) * random.exponential(size=(states, users))
    return random_cell(seed, users, cameras=cameras, subdivisions=4, noise_w=4.14e-14, channel=mvvjax.Channel(gains))


def outage_cell(seed: int, users: int, states: int, cameras: int) -> mvvjax.Scenario:
    scenario = spread_cell(seed, users, states, cameras, 30)
    gains = np.array(with_outages(scenario, seed).channel.gains)
    surely_heard = np.random.default_rng([seed, 2]).integers(states, size=users), np.arange(users)
    gains[surely_heard] = scenario.channel.gains[surely_heard]
    return scenario.replace(channel=mvvjax.Channel(gains))


def skewed_cell(seed: int, users: int, states: int, cameras: int) -> mvvjax.Scenario:
    """A street cell in which a few states have nearly all the probability."""
    scenario, weights = (
        street_cell(seed, users, states, cameras),
        10 ** np.random.default_rng(seed).uniform(-6, 0, states),
    )
    return scenario.replace(channel=mvvjax.Channel(scenario.channel.gains, weights / weights.sum()))


def tight_peak_cell(seed: int, users: int, states: int, cameras: int, spare: float) -> mvvjax.Scenario:
    """Alike users with outages. The best selection has this share of the rate to spare; if negative, none is valid."""
    scenario = outage_cell(seed, users, states, cameras)
    # With equal mean gains, it is the sharing of the states that blocks, and no one user.
    gains = 1e-10 * scenario.channel.gains / scenario.channel.gains.mean(axis=0)
    costs_j = {"server_synthesis_j": 1e-7, "user_synthesis_j": 1e-8}
    scenario = scenario.replace(channel=mvvjax.Channel(gains), peak_power_w=4e-5, **costs_j)
    return scenario.replace(rate_bps=scenario.rate_bps / least_load(scenario) / (1 + spare))


def least_load(scenario: mvvjax.Scenario) -> float:
    """The share of the busiest state's slots that some selection needs at full power. It shares no code with mvvjax."""
    channel, views, users = scenario.channel, scenario.grid.views, scenario.users
    states, pairs = len(channel.gains), users * len(views)
    bits = np.log2(1 + scenario.peak_power_w * channel.gains.T / scenario.noise_w) * channel.probabilities
    offset = (views - scenario.requests[:, None]).round(9)
    sides = [
        sparse.coo_array(np.repeat(np.eye(users), len(views), 1) * (sign * offset >= 0).ravel()) for sign in (-1, 1)
    ]
    rates = sparse.coo_array(np.vstack([np.kron(np.eye(len(views)), row) for row in bits]))
    # The columns are y, each view's share of each state, and the load.
    rows = [
        *([side, None, None] for side in sides),
        [-sparse.eye_array(pairs), rates * (scenario.bandwidth_hz / scenario.rate_bps), None],
        [None, -sparse.hstack([sparse.eye_array(states)] * len(views)), sparse.coo_array(np.ones((states, 1)))],
    ]
    matrix = sparse.block_array(rows)
    column, is_choice = np.arange(matrix.shape[1]), np.arange(matrix.shape[0]) < 2 * users
    most = np.r_[(abs(offset) <= scenario.max_distance).ravel(), np.full(len(column) - pairs, np.inf)]
    limits = optimize.LinearConstraint(matrix, is_choice, np.where(is_choice, 1, np.inf))
    return optimize.milp(column == column[-1], constraints=limits, integrality=column < pairs, bounds=(0, most)).fun


def tight_budget_cell(seed: int, users: int, states: int, cameras: int, spare: float = 0.2) -> mvvjax.Scenario:
    """A street cell for utility, whose budget has this share to spare over the least that the server can spend."""
    scenario = street_cell(seed, users, states, cameras)
    least_j = mvvjax.solve(scenario.replace(user_weight=0, max_distance=cameras - 1)).energy_j
    return scenario.replace(server_budget_j=(1 + spare) * min(least_j, scenario.peak_power_w * scenario.slot_s))


def objective_of(scenario: mvvjax.Scenario) -> str:
    return "energy" if scenario.server_budget_j is None else "utility"


FAMILIES: dict[str, Family] = {
    "Within 10 dB": partial(spread_cell, spread_db=10),
    "Within 20 dB": partial(spread_cell, spread_db=20),
    "Within 30 dB": partial(spread_cell, spread_db=30),
    "Street": street_cell,
    "Outages": outage_cell,
    "Skewed probabilities": skewed_cell,
    "Tight peak": partial(tight_peak_cell, spare=0.1),
    "Peak too low": partial(tight_peak_cell, spare=-0.05),
    "Tight budget": tight_budget_cell,
}
