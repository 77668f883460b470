"""One cell's problem, as its user states it."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mvvjax.model import checks, choices
from mvvjax.model.arrays import STATIC, Array, is_traced, pytree
from mvvjax.model.channel import Channel
from mvvjax.model.errors import InputError
from mvvjax.model.grid import ViewGrid
from mvvjax.model.solver import DEFAULT_SOLVER, Solver, checked_solver
from mvvjax.model.utility import utility_table


@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    """The keys of a scenario file, as a pytree. Only `cameras` and `subdivisions` are static.

    `requests` [K] are view numbers. `max_distance`, `user_synthesis_j` and `user_budget_j` are one number, or one
    for each user. `selection` is y [K, N], or each user's list of views. `noise_w` is thermal noise if left out.
    `utility` is a falling function of the distance or its values on `grid.distances`, one for all users or one
    for each; it is V - distance if left out.
    """

    cameras: int = field(metadata=STATIC)
    subdivisions: int = field(metadata=STATIC)
    rate_bps: Array
    bandwidth_hz: Array
    slot_s: Array
    noise_w: Array = None
    channel: Channel
    requests: Array
    max_distance: Array = 1.0
    selection: Array = None
    server_synthesis_j: Array
    user_synthesis_j: Array
    user_weight: Array
    server_budget_j: Array = None
    user_budget_j: Array = None
    utility: Any = None
    solver: Solver = DEFAULT_SOLVER

    def __post_init__(self) -> None:
        self._check_users()
        self._check_link()
        self._check_costs()
        vars(self)["solver"] = checked_solver(self.solver)

    @property
    def grid(self) -> ViewGrid:
        return ViewGrid(self.cameras, self.subdivisions)

    @property
    def users(self) -> int:
        return self.requests.shape[-1]

    def replace(self, **changes: Any) -> "Scenario":
        """A checked copy with some fields changed. The new values can be traced."""
        return dataclasses.replace(self, **changes)

    def _check_users(self) -> None:
        grid = self.grid
        requests = checks.numbers("users.requests", self.requests)
        if requests.ndim != 1:
            raise InputError("users.requests: must be a list with one view number for each user")
        users = len(requests)
        checks.check_user_count("users.requests", users)
        if not is_traced(requests):
            grid.check_views("users.requests", requests)
        key = "users.max_distance"
        distance = checks.per_user(key, checks.amounts(key, self.max_distance, positive=True), users)
        if not is_traced(distance):
            grid.check_on_grid(key, np.atleast_1d(distance))
        y = None if self.selection is None else choices.as_matrix(self.selection, grid, users)
        if y is not None and not is_traced(y, requests, distance):
            choices.check_serves(y, grid, grid.index(requests), np.broadcast_to(grid.steps(distance), users))
        vars(self).update(requests=requests, max_distance=distance, selection=y)

    def _check_link(self) -> None:
        values = vars(self)
        for key in ("video.rate_bps", "link.bandwidth_hz", "link.slot_s", "link.noise_w"):
            name = key.split(".")[1]
            if name != "noise_w" or self.noise_w is not None:
                values[name] = checks.amount(key, values[name], positive=True)
        if not isinstance(self.channel, Channel):
            raise InputError(f"channel: must be a mvvjax.Channel, not {type(self.channel).__name__}")
        states, users = self.channel.gains.shape
        if users != self.users:
            raise InputError(f"channel.states: has {users} gains in a row for {self.users} users")
        checks.check_state_count("channel", states, self.grid.size, "views")

    def _check_costs(self) -> None:
        values = vars(self)
        values["server_synthesis_j"] = checks.amount("energy.server_synthesis_j", self.server_synthesis_j)
        values["user_weight"] = checks.amount("energy.user_weight", self.user_weight)
        key = "energy.user_synthesis_j"
        values["user_synthesis_j"] = checks.per_user(key, checks.amounts(key, self.user_synthesis_j), self.users)
        if self.server_budget_j is not None:
            values["server_budget_j"] = checks.amount("budget.server_j", self.server_budget_j, allow_infinity=True)
        if self.user_budget_j is not None:
            budgets = checks.amounts("budget.user_j", self.user_budget_j, allow_infinity=True)
            values["user_budget_j"] = checks.per_user("budget.user_j", budgets, self.users)
        if self.utility is not None:
            values["utility"] = utility_table(self.utility, self.grid, self.users)
