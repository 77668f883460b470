"""The [utility] table: values at a few distances, joined by straight lines."""

from typing import Any

import numpy as np

from mvvjax.model import checks
from mvvjax.model.errors import InputError
from mvvjax.model.grid import ViewGrid


def read_utility(table: dict[str, Any], grid: ViewGrid, users: int) -> dict[str, Any]:
    """As arguments of `Scenario`."""
    unserved = {"unserved_utility": table.get("unserved")}
    if table.keys() == {"unserved"}:
        return unserved
    for key in ("distances", "values"):
        if key not in table:
            raise InputError(f"utility.{key}: this key is missing")
    distances = _distances(table["distances"], grid)
    values = _values(table["values"], distances, users)
    steps = np.arange(grid.size) / grid.subdivisions
    steps = steps[steps >= distances[0]]
    on_grid = np.apply_along_axis(lambda row: np.interp(steps, distances, row), -1, values)
    # Rounding in the interpolation must not look like a rise.
    near, utility = np.split(np.minimum.accumulate(on_grid, axis=-1), [-len(grid.distances)], axis=-1)
    return unserved | {"utility": utility, "near_utility": near if near.size else None}


def _distances(given: list[float], grid: ViewGrid) -> np.ndarray:
    key = "utility.distances"
    distances = checks.amounts(key, given)
    # As in a request, 1.33 means 1 1/3 when Q = 3.
    nearest = np.rint(distances * grid.subdivisions) / grid.subdivisions
    distances = np.where(grid.is_on_grid(distances), nearest, distances)
    for place in np.flatnonzero(np.diff(distances) <= 0):
        raise InputError(f"{key}: must be in rising order, but {given[place + 1]:g} follows {given[place]:g}")
    if not given or distances[0] > 1 or distances[-1] < grid.cameras - 1:
        found = f"they run from {given[0]:g} to {given[-1]:g}" if given else "the list is empty"
        raise InputError(f"{key}: must cover 1 to {grid.cameras - 1} (cameras - 1), but {found}")
    return distances


def _values(given: list[Any], distances: np.ndarray, users: int) -> np.ndarray:
    key = "utility.values"
    values = checks.numbers(key, given)
    if values.ndim == 2 and len(values) != users:
        raise InputError(f"{key}: has {len(values)} lists for {users} users; give one list, or one for each user")
    if values.shape[-1] != len(distances):
        raise InputError(f"{key}: has {values.shape[-1]} values for {len(distances)} distances")
    # The model sees the grid's distances only, and would miss a rise between them.
    for user, place in np.argwhere(np.diff(np.atleast_2d(values)) > 0):
        whose = f" for user {user + 1}" if values.ndim == 2 else ""
        span = f"from distance {distances[place]:g} to {distances[place + 1]:g}"
        raise InputError(f"{key}: rises{whose} {span}; a utility must fall or stay level")
    return values
