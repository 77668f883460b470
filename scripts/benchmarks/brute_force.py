"""Lists every selection. It shares only the allocator with the searches, and that is checked against Clarabel."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import mvvjax
from mvvjax.model.link_parameters import DECLARED

# Each user's views, as indices.
Choice = Sequence[Sequence[int]]


def per_user(value: Any, scenario: mvvjax.Scenario) -> np.ndarray:
    return np.broadcast_to(value, len(scenario.requests))


def indices(scenario: mvvjax.Scenario) -> np.ndarray:
    return np.rint((scenario.requests - 1) * scenario.subdivisions).astype(int)


@functools.cache
def _known_transmit_j(link: tuple) -> dict[tuple, float]:
    return {}


def unserved_of(scenario: mvvjax.Scenario, objective: str) -> tuple[np.ndarray, ...]:
    """Whether each user may be left out, its cost if so, and its utility."""
    cost_j = per_user(np.inf if scenario.unserved_j is None else scenario.unserved_j, scenario)
    utility = per_user(-np.inf if scenario.unserved_utility is None else scenario.unserved_utility, scenario)
    may = utility > -np.inf if objective == "utility" else cost_j < np.inf
    return may, np.nan_to_num(cost_j, posinf=0), np.nan_to_num(utility, neginf=0)


def every_selection(scenario: mvvjax.Scenario, objective: str, cameras_only: bool = False) -> Iterator[Choice]:
    """Each user's views, in every selection that the distances or the users' budgets allow."""
    steps, size = scenario.subdivisions, scenario.grid.size
    reach = np.rint(per_user(scenario.max_distance, scenario) * steps)
    if objective == "utility":
        budget_j = np.inf if scenario.user_budget_j is None else scenario.user_budget_j
        reach = size * (per_user(scenario.user_synthesis_j, scenario) <= budget_j)
    views = range(0, size, steps if cameras_only else 1)
    menus = [
        [(own,)] * (own in views)
        + [(a, b) for a in views for b in views if own - far <= a < own < b <= own + far]
        + [()] * int(may)
        for own, far, may in zip(indices(scenario).tolist(), reach, unserved_of(scenario, objective)[0], strict=True)
    ]
    return itertools.product(*menus)


def utility_of(scenario: mvvjax.Scenario, choice: Choice) -> float:
    steps, users = scenario.subdivisions, len(choice)
    default = scenario.cameras - 1 - np.arange(scenario.grid.size - steps) / steps
    parts = scenario.near_utility, default if scenario.utility is None else scenario.utility
    table = np.hstack([np.broadcast_to(part, (users, part.shape[-1])) for part in parts if part is not None])
    first, left_out = scenario.grid.size - table.shape[1], unserved_of(scenario, "utility")[2]
    return sum(
        table[user, max(*(abs(view - own) for view in used), first) - first] if used else left_out[user]
        for user, (used, own) in enumerate(zip(choice, indices(scenario), strict=True))
    )


def brute_force(scenario: mvvjax.Scenario, objective: str, cameras_only: bool = False) -> np.ndarray:
    """(utility, energy, server's energy) of `every_selection`.

    It leaves no view out and merges none. Two selections share an allocation only if they ask for the very same
    streams, in another order.
    """
    steps, size, channel, rows = scenario.subdivisions, scenario.grid.size, scenario.channel, []
    user_j, unserved_j = per_user(scenario.user_synthesis_j, scenario), unserved_of(scenario, objective)[1]
    link = {each.name: getattr(scenario, each.name) for each in DECLARED}
    radio = (str(value) for name, value in link.items() if name != "rate_bps")
    transmit_j = _known_transmit_j((channel.gains.tobytes(), channel.probabilities.tobytes(), *radio))
    for choice in every_selection(scenario, objective, cameras_only):
        y = np.zeros((len(choice), size))
        for user, used in enumerate(choice):
            y[user, list(used)] = 1
        groups = tuple(sorted(map(tuple, (y * scenario.rate_bps).T.tolist())))
        if groups not in transmit_j:
            transmit_j[groups] = float(mvvjax.allocate(y, channel.gains, channel.probabilities, **link).transmit_j)
        virtual, count = sum(view % steps != 0 for view in set().union(*choice)), y.sum(axis=1)
        server_j = transmit_j[groups] + scenario.server_synthesis_j * virtual
        users_j = scenario.user_weight * user_j @ (count == 2) + unserved_j @ (count == 0)
        rows.append((round(utility_of(scenario, choice), 9), server_j + users_j, server_j))
    return np.array(rows).reshape(-1, 3)
