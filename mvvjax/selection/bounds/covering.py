"""A linear program for the users who are still open: which views to open, and from which user on.

Users are numbered weakest first, and a view's first open user pays for it. HiGHS only suggests the multipliers. The
bound is worked out from them here, so it rests on none of that solver's tolerances.
"""

from typing import NamedTuple

import numpy as np

from mvvjax.selection.highs import load
from mvvjax.selection.menus.line import Windows
from mvvjax.selection.menus.ways import Way
from mvvjax.shapes import PerUser, UserByView

# In units of the costs' scale, and of the least loss. Lowering a cost or a loss keeps every bound true.
_MOST_COST = _MOST_LOSS = 1e6
_ROUNDING = 1e-13


class Cover(NamedTuple):
    """The program's answer."""

    least_j: float
    per_loss_j: float  # how much less that could be for each further unit of loss
    is_open: UserByView  # whether each view is open to each user; rarely a fraction
    is_left_out: PerUser
    count_extra_j: list[float]  # for the first open user's taking no view, one or two
    view_extra_j: list[float]  # and for each view that it takes

    def extra_j(self, way: Way) -> float:
        """What `least_j` rises by if the first open user is served so."""
        views_j = sum(self.view_extra_j[view] for view in way.views)
        return self.count_extra_j[len(way.views)] + views_j + self.per_loss_j * way.loss


def entries_at_most(windows: Windows, has_losses: bool) -> int:
    """Of the program's matrix, roughly."""
    views = windows.any.sum(axis=1)
    return int(views @ (3 + views * has_losses))


class Covering:
    def __init__(self, windows: Windows, losses: UserByView, left_out_loss: PerUser) -> None:
        """`left_out_loss` is infinite for a user who must be served."""
        from scipy import sparse

        self._shape = users, _ = losses.shape
        self._view, self._user = view, user = np.nonzero(windows.any.T)
        pairs, column = len(view), np.zeros(losses.shape, int)
        column[user, view] = np.arange(pairs)
        # A view that is open to a user is open to the next who may use it.
        self._linked = linked = np.flatnonzero(view[:-1] == view[1:])

        # A step is a loss with which a user may synthesise.
        step_losses = [np.unique(row[sides]) for row, sides in zip(losses, windows.left | windows.right, strict=True)]
        self._step_user = np.repeat(np.arange(users), [len(own) for own in step_losses])
        step_loss = np.concatenate(step_losses)
        self._leavers = leavers = np.flatnonzero(left_out_loss < np.inf)
        every_loss = np.concatenate([step_loss, left_out_loss[leavers]])
        self._loss_unit = float(every_loss[every_loss > 0].min()) if every_loss.any() else 1.0
        steps = len(step_loss)

        def of_pairs(rows: np.ndarray, marked: np.ndarray) -> sparse.coo_array:
            row, views = np.nonzero(marked)
            return sparse.coo_array((np.ones(len(row)), (row, column[rows[row], views])), shape=(len(rows), pairs))

        is_within = losses[self._step_user] <= step_loss[:, None]
        # Being left out is one more step, which needs no view.
        owner = np.concatenate([self._step_user, leavers])
        by_user = sparse.coo_array((np.ones(len(owner)), (owner, np.arange(len(owner)))), shape=(users, len(owner)))
        up_to = sparse.block_diag([sparse.coo_array(np.tri(len(own))) for own in step_losses])
        up_to.resize((steps, len(owner)))
        rising = (sparse.eye_array(pairs, k=1) - sparse.eye_array(pairs)).tocsr()[linked]
        loss_row = -np.minimum(every_loss / self._loss_unit, _MOST_LOSS)[None]
        left, right = (of_pairs(self._step_user, side[self._step_user] & is_within) for side in windows[1:])
        # Each row is at least its `_needed`. The last block of columns excuses the users who are fixed.
        rows = [
            [of_pairs(np.arange(users), windows.own), by_user, sparse.eye_array(users)],
            [left, -up_to, None],
            [right, -up_to, None],
            [rising, None, None],
            [None, sparse.coo_array(loss_row), None],
        ]
        matrix = sparse.block_array(rows, format="csr")
        self.entries: int = matrix.nnz
        self._by_column, (height, width) = matrix.T.tocsr(), matrix.shape
        self._needed = np.concatenate([np.ones(users), np.zeros(height - users)])
        self._columns, self._owner = np.arange(width, dtype=np.int32), np.concatenate([user, owner])
        self._row_owner = np.concatenate([np.arange(users), *[self._step_user] * 2, np.full(len(linked) + 1, -1)])
        self._most, self._fixed = np.ones(width), -1
        options = {"presolve": "off", "simplex_iteration_limit": 2 * height}
        self._highs = load(matrix, self._needed, np.full(height, np.inf), self._most, **options)

    def solve(self, fixed: int, first_j: UserByView, users_j: np.ndarray, most_loss: float, scale_j: float) -> Cover:
        """For the users from `fixed` on, with this much loss in all.

        `first_j` is a view's cost by its first user, and `users_j` [2, K] that of synthesis and of being left out.
        """
        highs, pairs, users = self._highs, len(self._view), self._shape[0]
        if fixed != self._fixed:
            self._fixed, self._most = fixed, np.concatenate([self._owner >= fixed, np.arange(users) < fixed]) * 1.0
            highs.changeColsBounds(len(self._columns), self._columns, 0 * self._most, self._most)
        if (needed := -most_loss / self._loss_unit) != self._needed[-1]:
            self._needed[-1] = needed
            highs.changeRowBounds(len(self._needed) - 1, needed, np.inf)
        by_user_j = users_j[0, self._step_user], users_j[1, self._leavers], np.zeros(users)
        cost = np.concatenate([first_j[self._user, self._view], *by_user_j])
        cost = np.minimum(cost, _MOST_COST * scale_j) / scale_j
        cost[self._linked] -= cost[self._linked + 1]
        highs.changeColsCost(len(cost), self._columns, cost)
        highs.run()

        solution = highs.getSolution()
        multipliers = np.fmax(solution.row_dual, 0)
        reduced = cost - self._by_column @ multipliers
        terms = np.concatenate([multipliers * self._needed, np.minimum(reduced, 0) * self._most])
        least = float(terms.sum() - _ROUNDING * (np.abs(terms).sum() + multipliers.sum()))
        is_open, is_left_out, chosen = np.zeros(self._shape), np.zeros(users), solution.col_value
        is_open[self._user, self._view] = chosen[:pairs]
        is_left_out[self._leavers] = chosen[pairs + len(self._step_user) : -users]

        # A child knows all of the first open user's columns, so it drops that user's rows and terms.
        own_part = float(multipliers[fixed] + np.minimum(reduced[:-users], 0)[self._owner == fixed].sum())
        without_rows = cost - self._by_column @ (multipliers * (self._row_owner != fixed))
        extra = np.where(self._user == fixed, without_rows[:pairs], reduced[:pairs].clip(0) * self._most[:pairs])
        view_extra_j = np.bincount(self._view, extra, self._shape[1]) * scale_j
        count_extra_j = np.array([users_j[1, fixed], 0, users_j[0, fixed]]) - own_part * scale_j
        per_loss_j = float(multipliers[-1]) / self._loss_unit * scale_j
        return Cover(least * scale_j, per_loss_j, is_open, is_left_out, count_extra_j.tolist(), view_extra_j.tolist())
