"""How far the transmit energy of a sampled channel may lie from that of the law behind it."""

import numpy as np

from mvvjax.model.scenario import Scenario, link_in
from mvvjax.model.solution import Solution


def transmit_error_j(scenario: Scenario, solution: Solution) -> float:
    """The standard error of `transmit_j` over samples, for the solution's selection. It is 0 without sampling.

    The derivative of `transmit_j` in a state's probability is minus that state's price of time: the worth of the
    bits that it carries, less their energy. By the delta method, the error is that of the mean price.
    """
    if not scenario.channel.sampled or not solution.y.any():
        return 0.0
    link = link_in(scenario)
    time_s, power_w, multipliers = (np.asarray(x) for x in (solution.time_s, solution.power_w, solution.multipliers))
    price_j = -link.energy_j(time_s, power_w).sum(axis=1)
    for view in np.flatnonzero(solution.y.any(axis=0)):
        users = np.flatnonzero(solution.y[:, view])
        rates_bps = link.rate_bps(power_w[:, view, None], link.decoding_gains(users))
        price_j += time_s[:, view] / link.slot_s * np.einsum("sk,k->s", rates_bps, multipliers[users, view])
    # The subcarriers of a slot were drawn together.
    price_j = price_j.reshape(-1, scenario.channel.subcarriers).mean(axis=1)
    # In units of the energy, whose square may not fit a float.
    transmit_j = float(solution.transmit_j)
    return transmit_j * float(np.std(price_j / transmit_j, ddof=1) / np.sqrt(len(price_j)))
