"""Where a solution's energy goes, and what it asks of the radio."""

from typing import NamedTuple

import numpy as np

from mvvjax.model.scenario import Scenario, link_in
from mvvjax.model.solution import Solution

# The solver leaves every view a trace of time in every state. Under this share of the view's most, it does not count.
_LEAST_ENERGY_SHARE = 1e-4


class Breakdown(NamedTuple):
    sent: np.ndarray  # [N], whether each view is sent
    synthesises: np.ndarray  # [K]
    transmit_j: float
    server_synthesis_j: float
    user_j: np.ndarray  # [K], what each handset spends
    weighted_users_j: float
    is_unserved: np.ndarray  # [K]
    unserved_j: float
    radiated_j: float  # the part of `transmit_j` that leaves the antenna
    airtime_share: float  # of the slot, in which any view is sent

    @property
    def server_j(self) -> float:
        """What counts against the server's budget."""
        return self.transmit_j + self.server_synthesis_j

    @property
    def parts_j(self) -> dict[str, float]:
        """The terms of `energy_j`, by name."""
        parts_j = {
            "transmission": self.transmit_j,
            "server synthesis": self.server_synthesis_j,
            "user synthesis": self.weighted_users_j,
        }
        return parts_j | {"users not served": self.unserved_j} if self.is_unserved.any() else parts_j


class OnAir(NamedTuple):
    """What one view asks of the modem, in the states in which it is sent."""

    peak_power_w: float
    mean_bps_per_hz: float
    highest_bps_per_hz: float  # that all its users can take in one state


def on_air(scenario: Scenario, solution: Solution, view: int | np.integer) -> OnAir:
    link, time_s, power_w = link_in(scenario), solution.time_s[:, view], solution.power_w[:, view]
    energy_j = link.energy_j(time_s, power_w) * (link.probabilities > 0)
    is_sent = energy_j >= _LEAST_ENERGY_SHARE * energy_j.max()
    rates_bps = link.rate_bps(power_w[is_sent], link.gains[is_sent][:, solution.y[:, view] > 0].min(axis=1))
    airtime = link.probabilities[is_sent] @ time_s[is_sent] / link.slot_s
    mean_bps = np.broadcast_to(scenario.rate_bps, scenario.grid.size)[view] / airtime
    return OnAir(
        float(power_w[is_sent].max()), *(float(each / scenario.bandwidth_hz) for each in (mean_bps, rates_bps.max()))
    )


def breakdown(scenario: Scenario, solution: Solution) -> Breakdown:
    sent, synthesises = solution.y.any(axis=0), solution.y.sum(axis=1) == 2
    user_j, is_unserved = scenario.user_synthesis_j * synthesises, ~solution.y.any(axis=1)
    unserved_j = np.broadcast_to(0.0 if scenario.unserved_j is None else scenario.unserved_j, scenario.users)
    return Breakdown(
        sent=sent,
        synthesises=synthesises,
        transmit_j=float(solution.transmit_j),
        server_synthesis_j=float(scenario.server_synthesis_j * (sent & scenario.grid.is_virtual).sum()),
        user_j=user_j,
        weighted_users_j=float(scenario.user_weight * user_j.sum()),
        is_unserved=is_unserved,
        unserved_j=float(unserved_j.sum(where=is_unserved & (unserved_j < np.inf))),
        radiated_j=float(solution.probabilities @ (solution.time_s * solution.power_w).sum(axis=1)),
        airtime_share=float(solution.probabilities @ solution.time_s.sum(axis=1) / scenario.slot_s),
    )
