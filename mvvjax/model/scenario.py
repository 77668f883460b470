"""One cell's problem, as its user states it."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mvvjax.jaxtools.arrays import STATIC, namespace, pytree
from mvvjax.model import checks, choices
from mvvjax.model.channel import Channel
from mvvjax.model.errors import InputError
from mvvjax.model.grid import ViewGrid
from mvvjax.model.link_parameters import DECLARED, LinkParameters, checked_values, link_of, with_link_parameters
from mvvjax.model.objective import Objective
from mvvjax.model.printing import printed
from mvvjax.model.solver import DEFAULT_SOLVER, Solver, checked_solver
from mvvjax.model.utility import check_falls, checked_unserved, joined, near_table, utility_table
from mvvjax.radio.link import Link
from mvvjax.shapes import Flags, Floats, OneOrPerUser, PerUser, Scalar, UserByView

_COSTS = ("max_distance", "selection", "server_synthesis_j", "user_synthesis_j", "user_weight", "unserved_j")
_OF_UTILITY = ("server_budget_j", "user_budget_j", "utility", "near_utility", "unserved_utility")


@printed(
    "cameras", "subdivisions", "users", "requests", "channel", *(each.name for each in DECLARED), *_COSTS, *_OF_UTILITY
)
@with_link_parameters
@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario(LinkParameters):
    """One cell: a video, a link, its users and their costs. It is an immutable pytree, with the keys of a file.

    Every number in it can be traced, except `cameras`, `subdivisions` and the solver's counts, such as `restarts`.
    Words and flags are static too. A value "for each user" can also be one for all.

    Attributes:
        cameras: V, on a line.
        subdivisions: Q, the steps between neighbouring cameras.
        **link: The link's parameters.
        channel: The joint channel states.
        requests: [K], the view number that each user wants.
        max_distance: For each user, how far from its request a view may lie to be synthesised from, in cameras.
        selection: For the `fixed` method: y [K, N], or each user's list of view numbers.
        server_synthesis_j: The server's energy to synthesise one virtual view, in joules per slot.
        user_synthesis_j: For each user, its energy to synthesise its view, in joules per slot.
        user_weight: What a user's joule counts for, against one of the server's.
        unserved_j: For each user, the cost of leaving it out, in joules per slot and not weighted. Without this field
            every user must be served, and so must a user whose cost is infinite.
        server_budget_j: For the utility objective, the most that the server may spend, in joules per slot.
        user_budget_j: For each user, the most that it may spend on synthesis, in joules per slot; no limit by default.
        utility: A falling function of the distance, or its values on `grid.distances`; one for all users, or one for
            each. It is V - distance if left out.
        near_utility: The utility at distances under 1: a function, or up to Q values, 1/Q apart, that end at 1 - 1/Q.
            Any nearer view, and a user's own, gets the utility of the least distance that has one.
        unserved_utility: For each user, its utility if it is left out. For the utility objective, everybody must be
            served without it, and so must a user whose value is minus infinity.
        solver: Settings.

    Raises:
        InputError: For a bad value, which it names.
    """

    cameras: int = field(metadata=STATIC)
    subdivisions: int = field(metadata=STATIC)
    channel: Channel
    requests: PerUser
    max_distance: OneOrPerUser = 1.0
    selection: UserByView | None = None
    server_synthesis_j: Scalar
    user_synthesis_j: OneOrPerUser
    user_weight: Scalar
    unserved_j: OneOrPerUser | None = None
    server_budget_j: Scalar = None
    user_budget_j: OneOrPerUser | None = None
    utility: Any = None
    near_utility: Any = None
    unserved_utility: OneOrPerUser | None = None
    solver: Solver = DEFAULT_SOLVER

    def __post_init__(self) -> None:
        self._check_users()
        self._check_link()
        self._check_costs()
        self._check_utility()
        # With a budget the objective may be utility, which allows any distance. A solve checks again for its own.
        check_selection(self, Objective.ENERGY if self.server_budget_j is None else None)
        vars(self)["solver"] = checked_solver(self.solver)

    @property
    def grid(self) -> ViewGrid:
        """The line of views."""
        return ViewGrid(self.cameras, self.subdivisions)

    @property
    def users(self) -> int:
        """How many users there are, K."""
        return self.requests.shape[-1]

    def replace(self, **changes: Any) -> "Scenario":
        """A checked copy with some fields changed. The new values can be traced.

        A new `utility` replaces the whole curve, so give any `near_utility` with it.
        """
        if "utility" in changes:
            changes.setdefault("near_utility", None)
        return dataclasses.replace(self, **changes)

    def _check_users(self) -> None:
        grid = self.grid
        requests = checks.numbers("users.requests", self.requests)
        if requests.ndim != 1:
            raise InputError("users.requests: must be a list with one view number for each user")
        users = len(requests)
        checks.check_user_count("users.requests", users)
        grid.check_views("users.requests", requests)
        key = "users.max_distance"
        distance = checks.per_user(key, checks.amounts(key, self.max_distance, positive=True), users)
        grid.check_on_grid(key, distance)
        y = None if self.selection is None else choices.as_matrix(self.selection, grid, users)
        vars(self).update(requests=requests, max_distance=distance, selection=y)

    def _check_link(self) -> None:
        vars(self).update(checked_values(self, self.grid.size, by_key=True))
        states, users = checks.instance("channel", self.channel, Channel).gains.shape
        if users != self.users:
            raise InputError(f"channel.states: has {users} gains in a row for {self.users} users")
        checks.check_state_count("channel", states, self.grid.size, "views")

    def _check_costs(self) -> None:
        values = vars(self)
        values["server_synthesis_j"] = checks.amount("energy.server_synthesis_j", self.server_synthesis_j)
        values["user_weight"] = checks.amount("energy.user_weight", self.user_weight)
        key = "energy.user_synthesis_j"
        values["user_synthesis_j"] = checks.per_user(key, checks.amounts(key, self.user_synthesis_j), self.users)
        if self.unserved_j is not None:
            costs_j = checks.amounts("energy.unserved_j", self.unserved_j, allow_infinity=True)
            values["unserved_j"] = checks.per_user("energy.unserved_j", costs_j, self.users)
        if self.server_budget_j is not None:
            values["server_budget_j"] = checks.amount("budget.server_j", self.server_budget_j, allow_infinity=True)
        if self.user_budget_j is not None:
            budgets = checks.amounts("budget.user_j", self.user_budget_j, allow_infinity=True)
            values["user_budget_j"] = checks.per_user("budget.user_j", budgets, self.users)

    def _check_utility(self) -> None:
        values = vars(self)
        if self.utility is not None:
            values["utility"] = utility_table(self.utility, self.grid, self.users)
        if self.near_utility is not None:
            values["near_utility"] = near_table(self.near_utility, self.grid, self.users)
        if self.utility is not None or self.near_utility is not None:
            check_falls(utilities_in(self), self.grid)
        if self.unserved_utility is not None:
            values["unserved_utility"] = checked_unserved(self.unserved_utility, self.users)


def utilities_in(scenario: Scenario) -> Floats:
    """[D] or [K, D], from the least distance on."""
    table = scenario.cameras - scenario.grid.distances if scenario.utility is None else scenario.utility
    return joined(scenario.near_utility, table)


def may_be_left_out(scenario: Scenario, objective: Objective | None) -> Flags | None:
    """Of each user, or of all, under this objective or either. None if there is no such key."""
    by_energy = None if scenario.unserved_j is None or objective == Objective.UTILITY else scenario.unserved_j < np.inf
    if scenario.unserved_utility is None or objective == Objective.ENERGY:
        return by_energy
    return (scenario.unserved_utility > -np.inf) | (False if by_energy is None else by_energy)


def link_in(scenario: Scenario) -> Link:
    return link_of(scenario, scenario.channel.gains, scenario.channel.probabilities)


def check_selection(scenario: Scenario, objective: Objective | None) -> None:
    """For this objective, or for either."""
    if scenario.selection is not None:
        grid = scenario.grid
        reach = grid.steps(scenario.max_distance) if objective == Objective.ENERGY else np.array(grid.size - 1)
        reach = namespace(reach).broadcast_to(reach, (scenario.users,))
        asked = grid.index(scenario.requests), reach, may_be_left_out(scenario, objective)
        choices.require_serving("users.selection", scenario.selection, grid, *asked)
