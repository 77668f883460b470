"""The menus of a camera line, as arrays: each view's rate and cost, and each user's ways to be served.

A user receives its own view, or synthesises it from one view on each side, or is left out at a cost.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Integer

from mvvjax.jaxtools.arrays import STATIC, is_traced, namespace, pytree
from mvvjax.model.grid import ViewGrid
from mvvjax.model.objective import Objective
from mvvjax.model.scenario import Scenario, utilities_in
from mvvjax.shapes import (
    Flag,
    Floats,
    IndexPerUser,
    NumPyOrJax,
    OneOrPerUser,
    OneOrPerView,
    PerSelection,
    PerUser,
    PerView,
    Scalar,
    Selections,
    UserByView,
    UserByViewMask,
    UserMask,
    ViewMask,
)


class Windows(NamedTuple):
    """The views that each user may use."""

    own: UserByViewMask
    left: UserByViewMask
    right: UserByViewMask

    @property
    def any(self) -> UserByViewMask:
        return self.own | self.left | self.right

    def among(self, views: list[int]) -> "Windows":
        is_kept = np.isin(np.arange(self.own.shape[1]), views)
        return Windows(*(side & is_kept for side in self))


@pytree
@dataclass(frozen=True, eq=False)
class Menus:
    grid: ViewGrid = field(metadata=STATIC)
    rate_bps: OneOrPerView
    sendable: ViewMask
    server_synthesis_j: Scalar
    wanted: IndexPerUser
    reach: IndexPerUser  # in grid steps; 0 for a user who cannot afford to synthesise
    user_synthesis_j: PerUser
    user_weight: Scalar
    # At each distance in grid steps, and then if left out where anyone may be. None for the energy objective.
    utility: Float[NumPyOrJax, "K outcomes"]
    least_steps: int = field(metadata=STATIC)  # of a distance
    unserved_j: PerUser = None  # infinite for a user who must be served; None if all must
    is_hopeless: UserMask = None  # of those who may be left out: it is not worth trying to serve them

    @property
    def is_for_utility(self) -> bool:
        return self.utility is not None

    @property
    def may_leave_out(self) -> bool:
        return self.unserved_j is not None

    @property
    def must_serve(self) -> UserMask:
        return self.unserved_j == np.inf if self.may_leave_out else np.ones(len(self.wanted), bool)

    @property
    def is_present(self) -> UserMask:
        """False for a user whom no best selection need serve, as when leaving it out is free."""
        if not self.may_leave_out:
            return np.ones(len(self.wanted), bool)
        is_free = self.unserved_j == 0
        if self.is_for_utility:
            served, left_out = self.utility[:, 0], self.utility[:, -1]
            is_free = (left_out > served) | (left_out == served) & is_free
        return ~(is_free | self.is_hopeless)

    def with_free_users(self) -> "Menus":
        """Only the server's energy counts."""
        unserved_j = np.where(self.must_serve, np.inf, 0) if self.may_leave_out else None
        return replace(self, user_weight=np.array(0.0), unserved_j=unserved_j)

    @property
    def shape(self) -> tuple[int, int]:
        """Of a selection y."""
        return len(self.wanted), self.grid.size

    @property
    def most_pairs(self) -> int:
        """Of (user, view), in any selection."""
        return 2 * len(self.wanted)

    @property
    def most_views(self) -> int:
        return min(self.most_pairs, self.grid.size)

    @property
    def view_rate_bps(self) -> PerView:
        return self.rate_bps * np.ones(self.grid.size)

    @property
    def least_rate_bps(self) -> Scalar:
        """A bound that takes this for every view holds for the true rates."""
        return self.rate_bps.min()

    @property
    def typical_rate_bps(self) -> Scalar:
        """For an estimate that only steers."""
        return self.rate_bps.mean()

    @property
    def view_cost_j(self) -> PerView:
        return self.server_synthesis_j * self.grid.is_virtual

    @property
    def user_cost_j(self) -> PerUser:
        return self.user_weight * self.user_synthesis_j

    @property
    def offset(self) -> Integer[NumPyOrJax, "K N"]:
        """Grid steps from each user's request to each view."""
        return np.arange(self.grid.size, dtype=np.int32) - self.wanted[:, None]

    @property
    def own(self) -> UserByViewMask:
        return self.offset == 0

    @property
    def best_utility(self) -> PerUser:
        """At the least distance, unless being left out is better still."""
        return self.utility.max(axis=1) if self.may_leave_out else self.utility[:, 0]

    @property
    def most_utility(self) -> Scalar:
        return self.best_utility.sum()

    def windows(self) -> Windows:
        offset = self.offset
        near = self.sendable & (abs(offset) <= self.reach[:, None])
        if self.may_leave_out:
            near &= self.is_present[:, None]
        left, right = near & (offset < 0), near & (offset > 0)
        can_synthesise = left.any(axis=1, keepdims=True) & right.any(axis=1, keepdims=True)
        return Windows(near & (offset == 0), left & can_synthesise, right & can_synthesise)

    def users_afford(self, y: UserByView) -> Flag:
        return ((self.reach > 0) | ~(y * ~self.own).any(axis=1)).all()

    def server_cost_j(self, y: Selections) -> PerSelection:
        return (y.max(axis=-2) * self.view_cost_j).sum(axis=-1)

    def users_j(self, y: Selections) -> PerSelection:
        """The weighted synthesis of the handsets, and the cost of those who are left out."""
        if not self.may_leave_out:
            return ((1 - (y * self.own).sum(axis=-1)) * self.user_cost_j).sum(axis=-1)
        xp, (own, left) = namespace(self, y), ((y * side).sum(axis=-1) for side in (self.own, self.offset < 0))
        return (left * self.user_cost_j + (1 - own - left) * xp.where(self.must_serve, 0, self.unserved_j)).sum(axis=-1)

    def distance_steps(self, y: Selections) -> Integer[NumPyOrJax, "*batch K"]:
        """The least allowed distance that covers each user's views."""
        return namespace(y, self.wanted).maximum((abs(self.offset) * (y > 0)).max(axis=-1), self.least_steps)

    def utilities(self, y: Selections) -> Float[NumPyOrJax, "*batch K"]:
        xp, outcome = namespace(y, self), self.distance_steps(y)
        if self.may_leave_out:
            outcome = xp.where(y.any(axis=-1), outcome, self.grid.size)
        return xp.asarray(self.utility)[np.arange(len(self.wanted)), outcome]

    def total_utility(self, y: Selections) -> PerSelection:
        """0 for the energy objective."""
        return self.utilities(y).sum(axis=-1) if self.is_for_utility else namespace(y).zeros(y.shape[:-2], y.dtype)


def widest_window(scenario: Scenario, objective: str) -> int:
    """How many views in a row hold all that any user may take. It is a size, so a traced distance allows them all."""
    if objective == Objective.UTILITY or is_traced(scenario.max_distance):
        return scenario.grid.size
    return min(2 * int(np.max(scenario.grid.steps(scenario.max_distance))) + 1, scenario.grid.size)


def menus_of(scenario: Scenario, objective: Objective) -> Menus:
    xp, grid, users = namespace(scenario), scenario.grid, scenario.users
    synthesis_j = xp.broadcast_to(scenario.user_synthesis_j, (users,))
    reach, utility = xp.broadcast_to(grid.steps(scenario.max_distance), (users,)), None
    least_steps = grid.subdivisions - (0 if scenario.near_utility is None else scenario.near_utility.shape[-1])
    unserved_j = None if scenario.unserved_j is None else xp.broadcast_to(scenario.unserved_j, (users,))
    if objective == Objective.UTILITY:
        affordable = synthesis_j <= (np.inf if scenario.user_budget_j is None else scenario.user_budget_j)
        reach = xp.where(affordable, grid.size - 1, 0).astype(np.int32)
        table = utilities_in(scenario)
        by_steps = table[..., np.maximum(np.arange(grid.size) - least_steps, 0)]
        utility = namespace(table).broadcast_to(by_steps, (users, grid.size))
        utility, unserved_j = _with_unserved(utility, scenario.unserved_utility, unserved_j)
    return Menus(
        grid=grid,
        rate_bps=scenario.rate_bps,
        sendable=np.ones(grid.size, bool),
        server_synthesis_j=scenario.server_synthesis_j,
        wanted=grid.index(scenario.requests),
        reach=reach,
        user_synthesis_j=synthesis_j,
        user_weight=scenario.user_weight,
        utility=utility,
        least_steps=least_steps,
        unserved_j=unserved_j,
        is_hopeless=None if unserved_j is None else np.zeros(users, bool),
    )


def _with_unserved(utility: UserByView, unserved: OneOrPerUser | None, cost_j: PerUser | None) -> tuple[Floats, Any]:
    """For utility, it is that key which says who may be left out. A cost only counts in the energy."""
    if unserved is None:
        return utility, None
    xp = namespace(utility, unserved, cost_j)
    may = xp.broadcast_to(unserved > -np.inf, len(utility))
    cost_j = xp.zeros_like(utility[:, 0]) if cost_j is None else xp.where(cost_j < np.inf, cost_j, 0)
    return xp.column_stack([utility, xp.where(may, unserved, utility[:, -1])]), xp.where(may, cost_j, np.inf)
