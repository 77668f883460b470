"""How far the transmit energy of a sampled channel may lie from that of the law behind it."""

import numpy as np

from mvvjax.model.scenario import Scenario, link_in
from mvvjax.model.transmissions import Transmission


def transmit_error_j(
    scenario: Scenario, transmissions: list[Transmission], multipliers: np.ndarray, transmit_j: float
) -> float | None:
    """The standard error of `transmit_j` over samples, for this selection. One slot gives none.

    The derivative of `transmit_j` in a state's probability is minus that state's price of time: the worth of the
    bits that it carries, less their energy. By the delta method, the error is that of the mean price.
    """
    if len(scenario.channel.gains) == scenario.channel.subcarriers:
        return None
    if not transmissions:
        return 0.0
    link = link_in(scenario)
    price_j = np.zeros(len(link.probabilities))
    for view, users, time_s, power_w in transmissions:
        rates_bps = link.rate_bps(power_w[:, None], link.decoding_gains(users))
        price_j += time_s / link.slot_s * np.einsum("sk,k->s", rates_bps, multipliers[users, view])
        price_j -= link.energy_j(time_s, power_w)
    # The subcarriers of a slot were drawn together.
    price_j = price_j.reshape(-1, scenario.channel.subcarriers).mean(axis=1)
    chances = link.probabilities.reshape(len(price_j), -1).sum(axis=1)
    price_j = len(price_j) * chances * (price_j - chances @ price_j)
    # In units of the energy, whose square may not fit a float.
    return transmit_j * float(np.std(price_j / transmit_j, ddof=1) / np.sqrt(len(price_j)))
