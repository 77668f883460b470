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
    is_unserved: np.ndarray  # [K]
    unserved_j: float

    @property
    def parts_j(self) -> dict[str, float]:
        """The terms of `energy_j`, by name."""
        parts_j = {
            "transmission": self.transmit_j,
            "server synthesis": self.server_synthesis_j,
            "user synthesis": self.weighted_users_j,
        }
        return parts_j | {"users not served": self.unserved_j} if self.is_unserved.any() else parts_j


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
    )
