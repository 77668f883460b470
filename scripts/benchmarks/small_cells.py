"""Cells that are small enough for brute force."""

from typing import Any

import numpy as np

import mvvjax
from benchmarks import cells

LINK = cells.LINK | {"noise_w": 4.14e-14}


def cell(requests: Any, loss_db: Any = 100.0, **changes: Any) -> mvvjax.Scenario:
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


def tiny_cell(seed: int, users: int = 3) -> mvvjax.Scenario:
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


def modem_cell(seed: int, users: int = 3, radio: int | None = None) -> mvvjax.Scenario:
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
