"""A user's utility, as a table over the distances of the grid."""

from typing import Any

import numpy as np

from mvvjax.jaxtools.arrays import namespace
from mvvjax.model import checks
from mvvjax.model.errors import InputError
from mvvjax.model.grid import ViewGrid
from mvvjax.model.rules import require
from mvvjax.shapes import Floats, OneOrPerUser


def utility_table(utility: Any, grid: ViewGrid, users: int) -> Floats:
    """Checks a function of the distance or a row of values, for all users or for each. Gives [D] or [K, D]."""
    table = _tabulated("utility", utility, grid.distances)
    if table.shape not in ((len(grid.distances),), (users, len(grid.distances))):
        raise InputError(
            f"utility: needs a function, or {len(grid.distances)} values for the distances 1 to {grid.cameras - 1}, "
            f"for all users or for each of the {users}; found shape {table.shape}. Nearer ones go in near_utility"
        )
    return table


def near_table(utility: Any, grid: ViewGrid, users: int) -> Floats:
    """The same for the last few distances under 1."""
    steps = grid.subdivisions
    table = _tabulated("near_utility", utility, np.arange(steps) / steps)
    if table.shape[:-1] not in ((), (users,)) or not table.ndim or not 1 <= table.shape[-1] <= steps:
        raise InputError(
            f"near_utility: needs a function, or up to {steps} values that end at the distance {1 - 1 / steps:g}, "
            f"for all users or for each of the {users}; found shape {table.shape}"
        )
    return table


def joined(near: Floats | None, table: Floats) -> Floats:
    if near is None:
        return table
    xp, rows = namespace(near, table), near.shape[:-1] or table.shape[:-1]
    return xp.concatenate([xp.broadcast_to(each, (*rows, each.shape[-1])) for each in (near, table)], axis=-1)


def check_falls(table: Floats, grid: ViewGrid) -> None:
    distances = np.arange(grid.size - table.shape[-1], grid.size) / grid.subdivisions

    def complaint(rises: np.ndarray) -> str:
        user, step = np.argwhere(np.atleast_2d(rises))[0]
        whose = f" for user {user + 1}" if table.ndim == 2 else ""
        span = f"from distance {distances[step]:g} to {distances[step + 1]:g}"
        return f"utility: rises{whose} {span}; it must fall or stay level"

    require(table, lambda table: table[..., 1:] <= table[..., :-1], complaint)


def checked_unserved(given: Any, users: int) -> OneOrPerUser:
    key = "utility.unserved"
    unserved = checks.per_user(key, checks.numbers(key, given, allow_infinity=True), users)
    require(
        unserved, lambda each: each < np.inf, lambda _: f"{key}: must be finite, or -inf for one who must be served"
    )
    return unserved


def _tabulated(key: str, utility: Any, distances: np.ndarray) -> Floats:
    def row(entry: Any) -> Any:
        return [entry(float(distance)) for distance in distances] if callable(entry) else entry

    return checks.numbers(key, [row(entry) for entry in utility] if isinstance(utility, list | tuple) else row(utility))
