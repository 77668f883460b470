"""A scenario and an objective as the searches see them: grid indices, one entry for each user, and costs."""

from dataclasses import dataclass, field

import numpy as np

from mvvjax.model.arrays import STATIC, Array, namespace, pytree
from mvvjax.model.grid import ViewGrid
from mvvjax.model.link import Link, link_of
from mvvjax.model.scenario import Scenario

# A budget may be passed by this share, which is rounding.
BUDGET_SLACK = 1e-10


@pytree
@dataclass(frozen=True, eq=False)
class Cell:
    grid: ViewGrid = field(metadata=STATIC)
    link: Link
    wanted: Array  # [K]
    reach: Array  # [K], in grid steps; 0 for a user who cannot afford to synthesise
    sendable: Array  # [N]
    server_synthesis_j: Array
    user_cost_j: Array  # [K], weighted
    budget_j: Array  # infinite for the energy objective
    utility: Array  # [K, N], at each distance in grid steps; None for the energy objective

    @property
    def objective(self) -> str:
        return "energy" if self.utility is None else "utility"

    @property
    def offset(self) -> Array:
        """[K, N], grid steps from each user's request to each view."""
        return np.arange(self.grid.size, dtype=np.int32) - self.wanted[:, None]

    @property
    def own(self) -> Array:
        return self.offset == 0

    @property
    def view_cost_j(self) -> Array:
        return self.server_synthesis_j * self.grid.is_virtual

    def windows(self) -> tuple[Array, Array, Array]:
        """[K, N] masks of the views that each user may use: its own, on its left and on its right."""
        offset = self.offset
        near = self.sendable & (abs(offset) <= self.reach[:, None])
        left, right = near & (offset < 0), near & (offset > 0)
        can_synthesise = left.any(axis=1, keepdims=True) & right.any(axis=1, keepdims=True)
        return near & (offset == 0), left & can_synthesise, right & can_synthesise

    def server_cost_j(self, y: Array) -> Array:
        return (y.max(axis=-2) * self.view_cost_j).sum(axis=-1)

    def handset_cost_j(self, y: Array) -> Array:
        return ((1 - (y * self.own).sum(axis=-1)) * self.user_cost_j).sum(axis=-1)

    def distance_steps(self, y: Array) -> Array:
        """[K], the least allowed distance that covers each user's views."""
        return namespace(y, self.wanted).maximum((abs(self.offset) * (y > 0)).max(axis=-1), self.grid.subdivisions)

    def total_utility(self, y: Array) -> Array:
        table = namespace(y, self).asarray(self.utility)
        return table[np.arange(len(self.wanted)), self.distance_steps(y)].sum(axis=-1)

    def spare_j(self, y: Array) -> Array:
        """What the server's budget leaves for transmission."""
        return self.budget_j * (1 + BUDGET_SLACK) - self.server_cost_j(y)

    def affords(self, server_j: Array) -> Array:
        return (server_j <= self.budget_j * (1 + BUDGET_SLACK)) & (server_j < np.inf)


def cell_of(scenario: Scenario, objective: str) -> Cell:
    xp, grid, users = namespace(scenario), scenario.grid, scenario.users
    synthesis_j = xp.broadcast_to(scenario.user_synthesis_j, (users,))
    reach, budget_j, utility = xp.broadcast_to(grid.steps(scenario.max_distance), (users,)), np.array(np.inf), None
    if objective == "utility":
        affordable = synthesis_j <= (np.inf if scenario.user_budget_j is None else scenario.user_budget_j)
        reach, budget_j = xp.where(affordable, grid.size - 1, 0).astype(np.int32), scenario.server_budget_j
        table = grid.cameras - grid.distances if scenario.utility is None else scenario.utility
        # Distances under 1 count as 1.
        by_steps = table[..., np.maximum(np.arange(grid.size) - grid.subdivisions, 0)]
        utility = namespace(table).broadcast_to(by_steps, (users, grid.size))
    return Cell(
        grid,
        link_of(scenario),
        grid.index(scenario.requests),
        reach,
        np.ones(grid.size, bool),
        scenario.server_synthesis_j,
        scenario.user_weight * synthesis_j,
        budget_j,
        utility,
    )
