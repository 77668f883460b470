"""Cells whose users lie tens of decibels apart, as in a system-level study."""

import numpy as np

import mvvjax

_CARRIER_GHZ, _RADIUS_M, _LEAST_DISTANCE_M, _HEIGHT_ABOVE_USERS_M = 3.5, 120, 10, 8.5
_SYNTHESIS = {"server_synthesis_j": 1e-3, "user_synthesis_j": 1e-3, "user_weight": 2}


def street_canyon_loss_db(random: np.random.Generator, users: int) -> np.ndarray:
    """Of users spread evenly over a ring: 3GPP TR 38.901's urban micro cell, inside its breakpoint distance."""
    along_m = np.sqrt(random.uniform(_LEAST_DISTANCE_M**2, _RADIUS_M**2, users))
    logs = np.stack([np.ones(users), np.log10(np.hypot(along_m, _HEIGHT_ABOVE_USERS_M))], axis=1)
    clear_db = logs @ [32.4 + 20 * np.log10(_CARRIER_GHZ), 21]
    hidden_db = np.maximum(clear_db, logs @ [22.4 + 21.3 * np.log10(_CARRIER_GHZ), 35.3])
    near = np.minimum(18 / along_m, 1)
    is_clear = random.random(users) < near + (1 - near) * np.exp(-along_m / 36)
    return np.where(is_clear, random.normal(clear_db, 4), random.normal(hidden_db, 7.82))


def street_cell(seed: int, users: int, states: int = 64, cameras: int = 12) -> mvvjax.Scenario:
    """Rayleigh fading in 20 MHz under a peak of 46 dBm. The rate falls with the users, so the load stays alike."""
    random = np.random.default_rng(seed)
    gains = random.exponential(size=(states, users)) / 10 ** (street_canyon_loss_db(random, users) / 10)
    link = {"bandwidth_hz": 20e6, "slot_s": 0.1, "noise_w": 6.3e-13, "snr_gap_db": 3, "peak_power_w": 40}
    video = {"cameras": cameras, "subdivisions": 4, "rate_bps": min(16e6, 180e6 / users)}
    requests = random.choice(mvvjax.ViewGrid(cameras, 4).views[: 2 * users + 1], users)
    return mvvjax.Scenario(
        **video, **link, **_SYNTHESIS, channel=mvvjax.Channel(gains), requests=requests, max_distance=1
    )


def with_modem(scenario: mvvjax.Scenario, seed: int, on_air_w: float = 17, unserved_j: float = 2) -> mvvjax.Scenario:
    """One MCS up to 256-QAM, an amplifier of 25%, and rates within 40% of the cell's."""
    rates_bps = scenario.rate_bps * np.random.default_rng([seed, 9]).uniform(0.6, 1.4, scenario.grid.size)
    modem = {"group_rate": "worst-user", "max_spectral_efficiency": 7.4, "amplifier_efficiency": 0.25}
    return scenario.replace(**modem, on_air_w=on_air_w, rate_bps=rates_bps, unserved_j=unserved_j)


def with_outages(scenario: mvvjax.Scenario, seed: int, most_share: float = 0.6) -> mvvjax.Scenario:
    """Each user hears nothing in a share of the states, up to this."""
    random, gains = np.random.default_rng(seed), scenario.channel.gains
    is_heard = random.random(gains.shape) > random.uniform(0, most_share, scenario.users)
    return scenario.replace(channel=mvvjax.Channel(gains * is_heard, scenario.channel.probabilities))
