"""A user's utility, as a table over the distances of the grid."""

from typing import Any

import numpy as np

from mvvjax.model import checks
from mvvjax.model.errors import InputError
from mvvjax.model.grid import ViewGrid
from mvvjax.model.rules import require
from mvvjax.shapes import Floats


def utility_table(utility: Any, grid: ViewGrid, users: int) -> Floats:
    """Checks a function of the distance or a row of values, for all users or for each. Gives [D] or [K, D]."""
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

    def complaint(rises: np.ndarray) -> str:
        user, step = np.argwhere(np.atleast_2d(rises))[0]
        whose = f" for user {user + 1}" if table.ndim == 2 else ""
        span = f"from distance {distances[step]:g} to {distances[step + 1]:g}"
        return f"utility: rises{whose} {span}; it must fall or stay level"

    require(table, lambda table: table[..., 1:] <= table[..., :-1], complaint)
    return table
