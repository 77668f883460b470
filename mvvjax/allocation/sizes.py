"""The static sizes that an allocation is padded to and compiled for, and whether one fits in memory."""

import math
from typing import NamedTuple

import numpy as np

from mvvjax.model.memory import check_fits
from mvvjax.model.shapes import UserByView

# How many [P, S], [n, S] and [P, P] arrays a solve holds at its peak, from XLA's own account of its buffers.
_PAIR_TABLES, _VIEW_TABLES, _MATRICES = 16, 16, 6
# Up to this many gains a step's time is overhead, so padding is free and one size serves every selection.
_FREE_PADDING_GAINS, _FREE_PAIRS, _FREE_VIEWS = 400, 16, 12
# Good selections seldom send more views than this.
_LEAST_VIEWS = 6
# From this many states a tighter size repays its compilation. It holds a selection in which half the users synthesise.
_TIGHT_FROM_STATES, _TIGHT_PAIRS_PER_USER = 256, 1.5


class Size(NamedTuple):
    pairs: int
    views: int


def selection_size(users: int, grid_size: int) -> Size:
    """Room for any valid binary selection: two views a user."""
    return Size(2 * users, min(2 * users, grid_size))


def size_for(y: UserByView, states: int, tight_padding: bool) -> Size:
    """One of a few sizes, since each is compiled.

    `tight_padding` allows one more, which pays for a lone allocation and not for a search that meets all sizes.
    """
    users, pairs, views = len(y), int(np.count_nonzero(y)), int(np.count_nonzero(y.any(axis=0)))
    if states * users <= _FREE_PADDING_GAINS:
        return Size(_doubled_to(pairs, _FREE_PAIRS), _doubled_to(views, _FREE_VIEWS))
    fewer = math.ceil(_TIGHT_PAIRS_PER_USER * users)
    is_tight = tight_padding and pairs <= fewer and states > _TIGHT_FROM_STATES
    return Size(fewer if is_tight else _doubled_to(pairs, 2 * users), _doubled_to(views, _LEAST_VIEWS))


def check_room(size: Size, states: int, key: str, advice: str) -> None:
    needed_bytes = 8 * (states * (_PAIR_TABLES * size.pairs + _VIEW_TABLES * size.views) + _MATRICES * size.pairs**2)
    check_fits(needed_bytes, key, f"{size.pairs:,} (user, view) pairs in {states:,} states", advice)


def _doubled_to(count: int, least: int) -> int:
    return least << max(math.ceil(math.log2(max(count, 1) / least)), 0)
