"""A scenario and an objective as the methods see them: the menus, the link and the server's budget."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from mvvjax.allocation import AllocatorConfig, Plan, allocate
from mvvjax.jaxtools.arrays import pytree
from mvvjax.model.objective import Objective
from mvvjax.model.scenario import Scenario, link_in
from mvvjax.model.solution import Allocation
from mvvjax.radio.link import Link
from mvvjax.selection.menus.line import Menus, menus_of
from mvvjax.shapes import Flags, Floats, PerSelection, Scalar, Selections, UserByView

# A budget may be passed by this share, which is rounding.
_BUDGET_SLACK = 1e-10


@pytree
@dataclass(frozen=True, eq=False)
class SelectionProblem:
    menus: Menus
    link: Link
    budget_j: Scalar  # the server's; infinite for the energy objective
    given: UserByView | None = None  # the only selection, for a method that has no other

    @property
    def is_for_utility(self) -> bool:
        return self.menus.is_for_utility

    @property
    def most_server_j(self) -> Scalar:
        return self.budget_j * (1 + _BUDGET_SLACK)

    @property
    def must_serve(self) -> Flags:
        return self.menus.must_serve if self.given is None else self.given.any(axis=1)

    @property
    def most_useful_views(self) -> int:
        """Some best selection sends no more. docs/proofs.md has the proof, which merges views of one rate."""
        menus, users = self.menus, len(self.menus.wanted)
        if self.link.radio.is_worst_user or menus.rate_bps.ndim:
            return menus.most_views
        return min(menus.most_views, users + menus.grid.cameras // 2)

    def spare_j(self, y: Selections) -> PerSelection:
        """What the server's budget leaves for transmission."""
        return self.most_server_j - self.menus.server_cost_j(y)

    def affords(self, server_j: Floats) -> Flags:
        return (server_j <= self.most_server_j) & (server_j < np.inf)

    def out_of_reach(self) -> Flags:
        """The users who must be served, and whom no selection can serve."""
        return self.link.out_of_reach(self.menus.least_rate_bps) & self.must_serve

    def plan(self, y: UserByView, config: AllocatorConfig, **options: Any) -> Plan:
        """It goes on until it can tell whether y is within the server's budget. The `options` are `allocate`'s."""
        options = {"threshold_j": self.spare_j(y), "most_pairs": self.menus.most_pairs} | options
        return allocate(y, self.menus.rate_bps, self.link, config, **options)

    def allocation(self, y: UserByView, plan: Plan, config: AllocatorConfig, history: bool) -> Allocation:
        return plan.allocation(y, self.menus.rate_bps, self.link, config, history)

    def replace(self, **changes: Any) -> "SelectionProblem":
        return dataclasses.replace(self, **changes)

    def with_menus(self, **changes: Any) -> "SelectionProblem":
        return self.replace(menus=dataclasses.replace(self.menus, **changes))

    def server_energy_alone(self) -> "SelectionProblem":
        """The least that the server can spend, whatever the users lose or pay."""
        return self.replace(menus=self.menus.with_free_users()).with_menus(utility=None)

    def cameras_only(self) -> "SelectionProblem":
        return self.with_menus(sendable=~self.menus.grid.is_virtual)


def problem_of(scenario: Scenario, objective: Objective) -> SelectionProblem:
    budget_j = scenario.server_budget_j if objective == Objective.UTILITY else np.array(np.inf)
    menus, link = menus_of(scenario, objective), link_in(scenario)
    if menus.may_leave_out:
        menus = dataclasses.replace(menus, is_hopeless=link.out_of_reach(menus.least_rate_bps) & ~menus.must_serve)
    return SelectionProblem(menus, link, budget_j)
