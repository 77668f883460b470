"""The menus as plain Python lists, for the host's searches: each user's ways to be served, and what they cost."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from mvvjax.selection.menus.line import Menus
from mvvjax.selection.menus.losses import Losses
from mvvjax.shapes import UserByView

# Each user's views, by index: its own, one on each side, or none. In a partial selection a user can have fewer.
Uses: TypeAlias = list[tuple[int, ...]]


def uses_of(y: UserByView) -> Uses:
    return [tuple(np.flatnonzero(row).tolist()) for row in y]


def matrix_of(uses: Uses, grid_size: int) -> UserByView:
    y = np.zeros((len(uses), grid_size))
    y.flat[[user * grid_size + view for user, views in enumerate(uses) for view in views]] = 1
    return y


class Way(NamedTuple):
    """For one user to be served, or with no views to be left out."""

    loss: float  # of utility, in the units of `Losses`
    cost_j: float
    views: tuple[int, ...]


class Usable(NamedTuple):
    """The sent views that one user may use."""

    own: Sequence[int]  # its request, or nothing
    lefts: Sequence[int]
    rights: Sequence[int]
    may_be_left_out: bool

    @property
    def way_count(self) -> int:
        return len(self.own) + len(self.lefts) * len(self.rights) + self.may_be_left_out


class Costs(NamedTuple):
    """All of a selection's rank but its transmission."""

    loss: float
    server_j: float
    users_j: float
    views: int


class Ways:
    def __init__(self, menus: Menus) -> None:
        self.losses = Losses(menus)
        self.wanted: list[int] = menus.wanted.tolist()
        self._reach: list[int] = menus.reach.tolist()
        self._loss_rows: list[list[float]] = self.losses.table.tolist()
        self._view_cost_j: list[float] = menus.view_cost_j.tolist()
        self._user_cost_j: list[float] = menus.user_cost_j.tolist()
        self._is_present: list[bool] = menus.is_present.tolist()
        self.left_out: dict[int, Way] = {
            user: Way(float(self.losses.left_out[user]), float(menus.unserved_j[user]), ())
            for user in np.flatnonzero(~menus.must_serve).tolist()
        }

    def usable(self, user: int, sent: Sequence[int]) -> Usable:
        """`sent` is in rising order."""
        wanted, reach, sent = self.wanted[user], self._reach[user], sent if self._is_present[user] else ()
        before, after = bisect_left(sent, wanted), bisect_right(sent, wanted)
        first, last = bisect_left(sent, wanted - reach), bisect_right(sent, wanted + reach)
        return Usable(sent[before:after], sent[first:before], sent[after:last], user in self.left_out)

    def menu(self, user: int, usable: Usable) -> list[Way]:
        every = *zip(usable.own), *product(usable.lefts, usable.rights), *[()] * usable.may_be_left_out
        return [self._way(user, views) for views in every]

    def nearest(self, sent: list[int]) -> Uses:
        """Each user takes its own view if it is sent, and otherwise the nearest on each side, if that beats none."""
        uses: Uses = []
        for user, wanted in enumerate(self.wanted):
            place = bisect_left(sent, wanted)
            if user in self.left_out:
                usable = self.usable(user, sent[max(place - 1, 0) : place + 1])
                uses.append(min(self.menu(user, usable)).views)
            else:
                uses.append((wanted,) if sent[place] == wanted else (sent[place - 1], sent[place]))
        return uses

    def server_j(self, sent: Sequence[int]) -> float:
        return sum(self._view_cost_j[view] for view in sent)

    def costs(self, uses: Uses) -> Costs:
        sent, ways = sorted({view for views in uses for view in views}), list(map(self._way, range(len(uses)), uses))
        return Costs(sum(way.loss for way in ways), self.server_j(sent), sum(way.cost_j for way in ways), len(sent))

    def _way(self, user: int, views: tuple[int, ...]) -> Way:
        if not views:
            return self.left_out[user]
        row = self._loss_rows[user]
        return Way(max(row[views[0]], row[views[-1]]), self._user_cost_j[user] * (len(views) - 1), views)
