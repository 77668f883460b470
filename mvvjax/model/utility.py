"""A user's utility, as a table over the distances of the grid."""

from typing import Any

import numpy as np

from mvvjax.model import checks
from mvvjax.model.arrays import Array, is_traced
from mvvjax.model.errors import InputError
from mvvjax.model.grid import ViewGrid


def utility_table(utility: Any, grid: ViewGrid, users: int) -> Array:
    """Checks a function of the distance or a row of values, one for all or one a user. Gives [D] or [K, D]."""
    distances = grid.distances

    def row(entry: Any) -> Any:
        return [entry(float(distance)) for distance in distances] if callable(entry) else entry

    rows = [row(entry) for entry in utility] if isinstance(utility, list | tuple) else row(utility)
    table = checks.numbers("utility", rows)
    if table.shape not in ((len(distances),), (users, len(distances))):
        raise InputError(
            f"utility: needs a function, or {len(distances)} values for the distances 1 to {grid.cameras - 1}, "
            f"for all users or for each of the {users}; found shape {table.shape}"
        )
    if not is_traced(table):
        for user, step in np.argwhere(np.diff(np.atleast_2d(table)) > 0):
            whose = f" for user {user + 1}" if table.ndim == 2 else ""
            raise InputError(
                f"utility: rises{whose} from distance {distances[step]:g} to {distances[step + 1]:g}; "
                "it must fall or stay level"
            )
    return table
