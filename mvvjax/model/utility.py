"""A user's utility, as a table over the distances of the grid."""

from typing import Any

import numpy as np

from mvvjax.jaxtools.arrays import is_traced
from mvvjax.model import checks
from mvvjax.model.errors import InputError
from mvvjax.model.grid import ViewGrid
from mvvjax.model.rules import require
from mvvjax.shapes import Floats, OneOrPerUser


def checked_least_distance(given: Any, grid: ViewGrid) -> float:
    key = "least_distance"
    if is_traced(given):
        raise InputError(f"{key}: sets the size of the utility's table, so it cannot be traced")
    if (distance := checks.amount(key, given)) == 1:
        return 1.0
    if distance > 1:
        raise InputError(f"{key}: must be from 0 to 1, not {distance:g}")
    grid.check_on_grid(key, distance[None])
    return int(grid.steps(distance)) / grid.subdivisions


def distances_from(least_distance: float, grid: ViewGrid) -> np.ndarray:
    return np.arange(round(least_distance * grid.subdivisions), grid.size) / grid.subdivisions


def checked_unserved(given: Any, table: Floats, users: int) -> OneOrPerUser:
    key = "utility.unserved"
    unserved = checks.per_user(key, checks.numbers(key, given, allow_infinity=True), users)

    def complaint(bad: np.ndarray) -> str:
        value, best = (np.broadcast_to(each, bad.shape)[bad][0] for each in (unserved, table[..., 0]))
        whose = f" for user {bad.argmax() + 1}" if bad.ndim else ""
        return f"{key}: is {value:g}{whose}; it must be at most {best:g}, the utility of receiving one's own view"

    require((unserved, table), lambda both: both[0] <= both[1][..., 0], complaint)
    return unserved


def utility_table(utility: Any, distances: np.ndarray, users: int) -> Floats:
    """Checks a function of the distance or a row of values, for all users or for each. Gives [D] or [K, D]."""

    def row(entry: Any) -> Any:
        return [entry(float(distance)) for distance in distances] if callable(entry) else entry

    rows = [row(entry) for entry in utility] if isinstance(utility, list | tuple) else row(utility)
    table = checks.numbers("utility", rows)
    if table.shape not in ((len(distances),), (users, len(distances))):
        raise InputError(
            f"utility: needs a function, or {len(distances)} values for the distances {distances[0]:g} to "
            f"{distances[-1]:g}, for all users or for each of the {users}; found shape {table.shape}"
        )

    def complaint(rises: np.ndarray) -> str:
        user, step = np.argwhere(np.atleast_2d(rises))[0]
        whose = f" for user {user + 1}" if table.ndim == 2 else ""
        span = f"from distance {distances[step]:g} to {distances[step + 1]:g}"
        return f"utility: rises{whose} {span}; it must fall or stay level"

    require(table, lambda table: table[..., 1:] <= table[..., :-1], complaint)
    return table
