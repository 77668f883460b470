"""Cells with the paper's parameters, whose users lie close together."""

from typing import Any

import numpy as np

import mvvjax

LINK = {"rate_bps": 18.59e6, "bandwidth_hz": 1e7, "slot_s": 0.1}


def random_cell(seed: int, users: int, loss_db: float = 100, spread_db: float = 0, **changes: Any) -> mvvjax.Scenario:
    """The paper's parameters, with uniform requests and path losses spread evenly around `loss_db`."""
    generator = np.random.default_rng(seed)
    fields = {"cameras": 5, "subdivisions": 5, "server_synthesis_j": 1e-3, "user_synthesis_j": 1e-3} | changes
    views = mvvjax.ViewGrid(fields["cameras"], fields["subdivisions"]).views
    levels = np.outer(10 ** (-(loss_db + spread_db * generator.uniform(-0.5, 0.5, users)) / 10), [0.5, 1.5])
    if "channel" not in fields:
        fields["channel"] = mvvjax.Channel.independent(levels, [0.5, 0.5])
    return mvvjax.Scenario(requests=generator.choice(views, users), user_weight=2.0, **LINK, **fields)


def rayleigh_channel(seed: int, users: int, states: int) -> mvvjax.Channel:
    """With path losses of 85 to 95 dB, which do not depend on the number of states."""
    generator = np.random.default_rng(seed)
    mean_gains = 10 ** -generator.uniform(8.5, 9.5, users)
    return mvvjax.Channel(mean_gains * generator.exponential(size=(states, users)), sampled=True)


def large_plan(seed: int, users: int = 100, states: int = 4096) -> tuple[np.ndarray, np.ndarray]:
    """y and Rayleigh gains for a large cell in which the five camera views are sent."""
    wanted = np.random.default_rng(seed).integers(21, size=users)
    y = np.maximum(np.eye(21)[wanted // 5 * 5], np.eye(21)[-(-wanted // 5) * 5])
    return y, rayleigh_channel(seed, users, states).gains


def rayleigh_cell(seed: int, users: int, states: int) -> mvvjax.Scenario:
    # Another stream for the channel, so that path losses do not follow the requests.
    return random_cell(seed, users, channel=rayleigh_channel(seed + 2**32, users, states))
