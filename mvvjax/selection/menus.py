"""A selection as each user's list of views, and the choices that a set of sent views leaves a user."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from mvvjax.model.shapes import UserByView

# Each user's views, by index: its own, or one on each side. In a partial selection a user can have fewer.
Uses: TypeAlias = list[tuple[int, ...]]


def uses_of(y: UserByView) -> Uses:
    return [tuple(np.flatnonzero(row).tolist()) for row in y]


def matrix_of(uses: Uses, grid_size: int) -> UserByView:
    y = np.zeros((len(uses), grid_size))
    y.flat[[user * grid_size + view for user, views in enumerate(uses) for view in views]] = 1
    return y


class Menu(NamedTuple):
    """The sent views that one user may use."""

    own: Sequence[int]  # its request, or nothing
    lefts: Sequence[int]
    rights: Sequence[int]

    @property
    def size(self) -> int:
        return len(self.own) + len(self.lefts) * len(self.rights)

    def choices(self) -> Iterator[tuple[int, ...]]:
        yield from zip(self.own)
        yield from product(self.lefts, self.rights)


def menu_of(wanted: int, reach: int, sent: Sequence[int]) -> Menu:
    """`sent` is in rising order."""
    before, after = bisect_left(sent, wanted), bisect_right(sent, wanted)
    first, last = bisect_left(sent, wanted - reach), bisect_right(sent, wanted + reach)
    return Menu(sent[before:after], sent[first:before], sent[after:last])
