"""Where a solution's energy goes."""

from typing import NamedTuple

import numpy as np

from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution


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
