"""Where a solution's energy goes, and how to say it in readable units."""

import math
from typing import NamedTuple

import numpy as np

from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution

_UNITS = {-12: "pJ", -9: "nJ", -6: "µJ", -3: "mJ", 0: "J", 3: "kJ", 6: "MJ"}


class Breakdown(NamedTuple):
    sent: np.ndarray  # [N], whether each view is sent
    synthesises: np.ndarray  # [K]
    transmit_j: float
    server_synthesis_j: float
    user_j: np.ndarray  # [K], what each handset spends
    weighted_users_j: float

    @property
    def server_j(self) -> float:
        """What counts against the server's budget."""
        return self.transmit_j + self.server_synthesis_j

    @property
    def parts_j(self) -> dict[str, float]:
        """The three terms of `energy_j`, by name."""
        return {
            "transmission": self.transmit_j,
            "server synthesis": self.server_synthesis_j,
            "user synthesis": self.weighted_users_j,
        }


def breakdown(scenario: Scenario, solution: Solution) -> Breakdown:
    sent, synthesises = solution.y.any(axis=0), solution.y.sum(axis=1) == 2
    user_j = scenario.user_synthesis_j * synthesises
    return Breakdown(
        sent=sent,
        synthesises=synthesises,
        transmit_j=float(solution.transmit_j),
        server_synthesis_j=float(scenario.server_synthesis_j * (sent & scenario.grid.is_virtual).sum()),
        user_j=user_j,
        weighted_users_j=float(scenario.user_weight * user_j.sum()),
    )


def proven_gap(solution: Solution) -> float:
    """How far the bound lies from the answer, as a share of the answer. Infinite where nothing is proven."""
    if solution.objective == "utility":
        value, slack = solution.utility, solution.upper_bound - solution.utility
    else:
        value, slack = solution.energy_j, solution.energy_j - solution.lower_bound_j
    if slack <= 0:
        return 0.0
    return float(slack / abs(value)) if value else math.inf


def energy_unit(joules: float) -> tuple[float, str]:
    """The unit that suits this energy: its size in joules, and its symbol."""
    rounded = float(f"{joules:.4g}")
    exponent = 3 * math.floor(math.log10(rounded) / 3) if 0 < rounded < math.inf else 0
    return (10.0**exponent, _UNITS[exponent]) if exponent in _UNITS else (1.0, "J")


def energy_text(joules: float) -> str:
    size_j, symbol = energy_unit(joules)
    return f"{joules / size_j:.4g} {symbol}"
