"""A scenario and an objective as the methods see them: grid indices, one entry for each user, and costs."""

import dataclasses
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Integer

from mvvjax.model.arrays import STATIC, namespace, pytree
from mvvjax.model.grid import ViewGrid
from mvvjax.model.link import Link, link_of
from mvvjax.model.objective import Objective
from mvvjax.model.scenario import Scenario
from mvvjax.model.shapes import (
    Flags,
    Floats,
    IndexPerUser,
    NumPyOrJax,
    PerSelection,
    PerUser,
    PerView,
    Scalar,
    Selections,
    UserByView,
    UserByViewMask,
    ViewMask,
)

# A budget may be passed by this share, which is rounding.
BUDGET_SLACK = 1e-10


class Windows(NamedTuple):
    """The views that each user may use."""

    own: UserByViewMask
    left: UserByViewMask
    right: UserByViewMask

    @property
    def any(self) -> UserByViewMask:
        return self.own | self.left | self.right


@pytree
@dataclass(frozen=True, eq=False)
class SelectionProblem:
    objective: Objective = field(metadata=STATIC)
    grid: ViewGrid = field(metadata=STATIC)
    link: Link
    wanted: IndexPerUser
    reach: IndexPerUser  # in grid steps; 0 for a user who cannot afford to synthesise
    sendable: ViewMask
    server_synthesis_j: Scalar
    user_synthesis_j: PerUser
    user_weight: Scalar
    budget_j: Scalar  # the server's; infinite for the energy objective
    utility: UserByView  # at each distance in grid steps; None for the energy objective
    given: UserByView | None = None  # the only selection, for a method that has no other

    @property
    def is_for_utility(self) -> bool:
        return self.objective is Objective.UTILITY

    @property
    def offset(self) -> Integer[NumPyOrJax, "K N"]:
        """Grid steps from each user's request to each view."""
        return np.arange(self.grid.size, dtype=np.int32) - self.wanted[:, None]

    @property
    def own(self) -> UserByViewMask:
        return self.offset == 0

    @property
    def view_cost_j(self) -> PerView:
        return self.server_synthesis_j * self.grid.is_virtual

    @property
    def user_cost_j(self) -> PerUser:
        return self.user_weight * self.user_synthesis_j

    @property
    def most_utility(self) -> Scalar:
        """If every user had its views at the least distance."""
        return self.utility[:, 0].sum()

    def windows(self) -> Windows:
        offset = self.offset
        near = self.sendable & (abs(offset) <= self.reach[:, None])
        left, right = near & (offset < 0), near & (offset > 0)
        can_synthesise = left.any(axis=1, keepdims=True) & right.any(axis=1, keepdims=True)
        return Windows(near & (offset == 0), left & can_synthesise, right & can_synthesise)

    def server_cost_j(self, y: Selections) -> PerSelection:
        return (y.max(axis=-2) * self.view_cost_j).sum(axis=-1)

    def handset_cost_j(self, y: Selections) -> PerSelection:
        return ((1 - (y * self.own).sum(axis=-1)) * self.user_cost_j).sum(axis=-1)

    def distance_steps(self, y: Selections) -> Integer[NumPyOrJax, "*batch K"]:
        """The least allowed distance that covers each user's views."""
        return namespace(y, self.wanted).maximum((abs(self.offset) * (y > 0)).max(axis=-1), self.grid.subdivisions)

    def utilities(self, y: Selections) -> Float[NumPyOrJax, "*batch K"]:
        return namespace(y, self).asarray(self.utility)[np.arange(len(self.wanted)), self.distance_steps(y)]

    def total_utility(self, y: Selections) -> PerSelection:
        return self.utilities(y).sum(axis=-1)

    def spare_j(self, y: Selections) -> PerSelection:
        """What the server's budget leaves for transmission."""
        return self.budget_j * (1 + BUDGET_SLACK) - self.server_cost_j(y)

    def affords(self, server_j: Floats) -> Flags:
        return (server_j <= self.budget_j * (1 + BUDGET_SLACK)) & (server_j < np.inf)


def problem_of(scenario: Scenario, objective: Objective) -> SelectionProblem:
    xp, grid, users = namespace(scenario), scenario.grid, scenario.users
    synthesis_j = xp.broadcast_to(scenario.user_synthesis_j, (users,))
    reach, budget_j, utility = xp.broadcast_to(grid.steps(scenario.max_distance), (users,)), np.array(np.inf), None
    if objective == Objective.UTILITY:
        affordable = synthesis_j <= (np.inf if scenario.user_budget_j is None else scenario.user_budget_j)
        reach, budget_j = xp.where(affordable, grid.size - 1, 0).astype(np.int32), scenario.server_budget_j
        table = grid.cameras - grid.distances if scenario.utility is None else scenario.utility
        # Distances under 1 count as 1.
        by_steps = table[..., np.maximum(np.arange(grid.size) - grid.subdivisions, 0)]
        utility = namespace(table).broadcast_to(by_steps, (users, grid.size))
    return SelectionProblem(
        objective=Objective(objective),
        grid=grid,
        link=link_of(scenario),
        wanted=grid.index(scenario.requests),
        reach=reach,
        sendable=np.ones(grid.size, bool),
        server_synthesis_j=scenario.server_synthesis_j,
        user_synthesis_j=synthesis_j,
        user_weight=scenario.user_weight,
        budget_j=budget_j,
        utility=utility,
    )


def as_selected(problem: SelectionProblem, scenario: Scenario) -> SelectionProblem:
    return dataclasses.replace(problem, given=scenario.selection)


def as_requested(problem: SelectionProblem, _: Scenario | None = None) -> SelectionProblem:
    return dataclasses.replace(problem, given=problem.own * 1.0)


def cameras_only(problem: SelectionProblem, _: Scenario | None = None) -> SelectionProblem:
    return dataclasses.replace(problem, sendable=~problem.grid.is_virtual)
