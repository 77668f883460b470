"""The menus as plain Python lists, for the host's searches: each user's ways to be served, and what they cost."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from mvvjax.selection.menus.line import Menus
from mvvjax.selection.menus.losses import Losses
from mvvjax.shapes import UserByView

# Each user's views, by index: its own, or one on each side. In a partial selection a user can have fewer.
Uses: TypeAlias = list[tuple[int, ...]]


def uses_of(y: UserByView) -> Uses:
    return [tuple(np.flatnonzero(row).tolist()) for row in y]


def matrix_of(uses: Uses, grid_size: int) -> UserByView:
    y = np.zeros((len(uses), grid_size))
    y.flat[[user * grid_size + view for user, views in enumerate(uses) for view in views]] = 1
    return y


class Way(NamedTuple):
    """For one user to be served."""

    loss: float  # of utility, in the units of `Losses`
    cost_j: float
    views: tuple[int, ...]


class Usable(NamedTuple):
    """The sent views that one user may use."""

    own: Sequence[int]  # its request, or nothing
    lefts: Sequence[int]
    rights: Sequence[int]

    @property
    def way_count(self) -> int:
        return len(self.own) + len(self.lefts) * len(self.rights)


class Costs(NamedTuple):
    """All of a selection's rank but its transmission."""

    loss: float
    server_j: float
    handsets_j: float
    views: int


class Ways:
    def __init__(self, menus: Menus) -> None:
        self.losses = Losses(menus)
        self.wanted: list[int] = menus.wanted.tolist()
        self._reach: list[int] = menus.reach.tolist()
        self._loss_rows: list[list[float]] = self.losses.table.tolist()
        self._view_cost_j: list[float] = menus.view_cost_j.tolist()
        self._user_cost_j: list[float] = menus.user_cost_j.tolist()

    def usable(self, user: int, sent: Sequence[int]) -> Usable:
        """`sent` is in rising order."""
        wanted, reach = self.wanted[user], self._reach[user]
        before, after = bisect_left(sent, wanted), bisect_right(sent, wanted)
        first, last = bisect_left(sent, wanted - reach), bisect_right(sent, wanted + reach)
        return Usable(sent[before:after], sent[first:before], sent[after:last])

    def menu(self, user: int, usable: Usable) -> list[Way]:
        return [self._way(user, views) for views in (*zip(usable.own), *product(usable.lefts, usable.rights))]

    def server_j(self, sent: Sequence[int]) -> float:
        return sum(self._view_cost_j[view] for view in sent)

    def costs(self, uses: Uses) -> Costs:
        sent, ways = sorted({view for views in uses for view in views}), list(map(self._way, range(len(uses)), uses))
        return Costs(sum(way.loss for way in ways), self.server_j(sent), sum(way.cost_j for way in ways), len(sent))

    def _way(self, user: int, views: tuple[int, ...]) -> Way:
        row = self._loss_rows[user]
        return Way(max(row[views[0]], row[views[-1]]), self._user_cost_j[user] * (len(views) - 1), views)
