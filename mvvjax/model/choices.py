"""The selection y [K, N]: its validity, and its form as each user's list of views."""

from typing import Any

import numpy as np

from mvvjax.jaxtools.arrays import namespace
from mvvjax.model import checks
from mvvjax.model.errors import InputError
from mvvjax.model.grid import ViewGrid
from mvvjax.model.rules import require
from mvvjax.shapes import Flags, IndexPerUser, UserByView

_KEY = "users.selection"


def serves(y: UserByView, wanted: IndexPerUser, reach: IndexPerUser) -> Flags:
    """Whether each user has its own view alone, or one view within `reach` steps on each side: constraints (4)-(7)."""
    xp = namespace(y, wanted, reach)
    offset = np.arange(y.shape[-1]) - wanted[:, None]
    own, left, right = ((y * side).sum(axis=-1) for side in (offset == 0, offset < 0, offset > 0))
    usable = (y == 0) | ((y == 1) & (xp.abs(offset) <= reach[:, None]))
    return usable.all(axis=-1) & (own + left == 1) & (own + right == 1)


def as_matrix(selection: Any, grid: ViewGrid, users: int) -> UserByView:
    """y from an array [K, N], or from a list of each user's view numbers: one, two, or none if it is left out."""
    is_list = isinstance(selection, list | tuple)
    if not is_list and getattr(selection, "shape", None) == (users, grid.size):
        return checks.numbers(_KEY, selection)
    if not is_list or len(selection) != users:
        raise InputError(f"{_KEY}: needs one list of views for each of the {users} users")
    y = np.zeros((users, grid.size))
    for user, entry in enumerate(selection):
        views = np.atleast_1d(checks.numbers(_KEY, entry))
        if views.shape not in ((0,), (1,), (2,)):
            found = views.size if views.ndim == 1 else "a list of lists"
            raise InputError(f"{_KEY}: user {user + 1} needs one view or two, not {found}")
        grid.check_views(_KEY, views)
        np.add.at(y[user], grid.index(views), 1)
    return y


def require_serving(
    key: str, y: UserByView, grid: ViewGrid, wanted: IndexPerUser, reach: IndexPerUser, may_be_left_out: Flags | None
) -> None:
    def is_right(given: tuple[Any, ...]) -> Flags:
        is_served = serves(*given[:3])
        return is_served if may_be_left_out is None else is_served | may_be_left_out & (y == 0).all(axis=-1)

    def complaint(bad: np.ndarray) -> str:
        user = int(bad.argmax())
        if not y[user].any():
            return (
                f"{key}: user {user + 1} needs one view or two, not 0; to leave it out, set energy.unserved_j, or "
                "utility.unserved for that objective"
            )
        given = ", ".join(f"{view:.6g}" for view in grid.views[y[user] != 0])
        within = f" within max_distance ({reach[user] / grid.subdivisions:.6g})" * bool(reach[user] < grid.size - 1)
        return (
            f"{key}: user {user + 1} cannot make view {grid.views[wanted[user]]:.6g} from [{given}]; give that view "
            f"alone, or one on each side of it{within}"
        )

    require((y, wanted, reach, may_be_left_out), is_right, complaint)


def view_lists(y: UserByView, grid: ViewGrid) -> list[list[float]]:
    return [grid.views[row > 0].tolist() for row in np.asarray(y)]
