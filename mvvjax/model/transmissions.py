"""What a plan puts on the air, and what that asks of a modem."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mvvjax.model.scenario import Scenario, link_in

# The solver leaves every view a trace of time in every state. Under this share of the view's most, it does not count.
_LEAST_ENERGY_SHARE = 1e-4


class Transmission(NamedTuple):
    """Of one view, to all its users or to one of them."""

    view: int
    users: np.ndarray
    time_s: np.ndarray  # [S]
    power_w: np.ndarray


def on_air(scenario: Scenario, transmissions: list[Transmission]) -> list[dict[str, float]]:
    """For each sent view, over the states in which it is sent."""
    link, by_view = link_in(scenario), defaultdict(list)
    for view, users, time_s, power_w in transmissions:
        energy_j = link.energy_j(time_s, power_w) * (link.probabilities > 0)
        is_sent = energy_j >= _LEAST_ENERGY_SHARE * energy_j.max()
        rates_bps = link.rate_bps(power_w[is_sent], link.gains[is_sent][:, users].min(axis=1))
        airtime = link.probabilities[is_sent] @ time_s[is_sent] / link.slot_s
        by_view[view].append((power_w[is_sent].max(), airtime, rates_bps.max()))
    rate_bps, figures = np.broadcast_to(scenario.rate_bps, scenario.grid.size), []
    for view, own in sorted(by_view.items()):
        peaks_w, airtimes, highest_bps = np.transpose(own)
        figures.append(
            {
                "peak_power_w": float(peaks_w.max()),
                "mean_bps_per_hz": float(rate_bps[view] / airtimes.mean() / scenario.bandwidth_hz),
                "highest_bps_per_hz": float(highest_bps.max() / scenario.bandwidth_hz),
            }
        )
    return figures
