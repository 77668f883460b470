"""The static sizes that an allocation is padded to and compiled for, and whether one fits in memory."""

import enum
import math
from typing import NamedTuple

import numpy as np

from mvvjax.jaxtools.compiler_options import QUICK_COMPILATION, SMALL_STEPS, CompilerOptions
from mvvjax.model.memory import check_fits
from mvvjax.radio.link import Link
from mvvjax.shapes import UserByView

# How many [P, S], [n, S] and [P, P] arrays a solve holds at its peak, from XLA's own account of its buffers.
_PAIR_TABLES, _VIEW_TABLES, _MATRICES = 16, 16, 6
_SMOOTHED_PAIR_TABLES, _SMOOTHED_VIEW_TABLES = 5, 10
# Up to this many gains a step's time is overhead, so padding is free and one size serves every selection.
_FREE_PADDING_GAINS, _FREE_PAIRS, _FREE_VIEWS = 400, 16, 12
# Up to this many, a whole search takes less time than one more compilation.
_SHARED_SIZE_GAINS = 20_000
# Good selections seldom send more views than this.
_LEAST_VIEWS = 6
# From this many states a tighter size repays its compilation. It holds a selection in which half the users synthesise.
_TIGHT_FROM_STATES, _TIGHT_PAIRS_PER_USER = 256, 1.5


class Size(NamedTuple):
    pairs: int
    views: int
    is_by_view: bool = False  # each view has one pair, which stands for all its users
    has_sleep: bool = False  # the last view is the time in which nothing is sent

    def on(self, link: Link) -> "Size":
        is_by_view, has_sleep = link.radio.is_worst_user, link.on_air_w is not None
        views = self.views + has_sleep
        return Size(views if is_by_view else self.pairs, views, is_by_view, has_sleep)


class Padding(enum.Flag):
    """Which sizes a plain call may be padded to. Each is compiled, and they differ in a result's last digit."""

    FEW_SIZES = 0
    TIGHT = enum.auto()  # one more, which pays for a lone allocation and not for a search that meets all sizes
    SHARED = enum.auto()  # in a small cell, one size for a search and its baselines


def compiler_options_for(users: int, states: int, padding: Padding = Padding.FEW_SIZES) -> CompilerOptions:
    return QUICK_COMPILATION if _has_one_size(users, states, padding) else SMALL_STEPS


def size_for(y: UserByView, states: int, padding: Padding) -> Size:
    users, pairs, views = len(y), int(np.count_nonzero(y)), int(np.count_nonzero(y.any(axis=0)))
    if users * states <= _FREE_PADDING_GAINS:
        return Size(_doubled_to(pairs, _FREE_PAIRS), _doubled_to(views, _FREE_VIEWS))
    if _has_one_size(users, states, padding):
        return Size(_doubled_to(pairs, 2 * users), _doubled_to(views, max(users, _LEAST_VIEWS)))
    fewer = math.ceil(_TIGHT_PAIRS_PER_USER * users)
    is_tight = Padding.TIGHT in padding and pairs <= fewer and states > _TIGHT_FROM_STATES
    return Size(fewer if is_tight else _doubled_to(pairs, 2 * users), _doubled_to(views, _LEAST_VIEWS))


def _has_one_size(users: int, states: int, padding: Padding) -> bool:
    """Whether compiling matters more than running."""
    is_shared = Padding.SHARED in padding and users <= _FREE_VIEWS
    return users * states <= (_SHARED_SIZE_GAINS if is_shared else _FREE_PADDING_GAINS)


def needed_bytes(size: Size, states: int, is_smoothed: bool) -> int:
    by_pair, by_view = (_SMOOTHED_PAIR_TABLES, _SMOOTHED_VIEW_TABLES) if is_smoothed else (_PAIR_TABLES, _VIEW_TABLES)
    return 8 * (states * (by_pair * size.pairs + by_view * size.views) + _MATRICES * size.pairs**2)


def check_room(size: Size, states: int, key: str, advice: str, is_smoothed: bool) -> None:
    work = f"{size.pairs:,} (user, view) pairs in {states:,} states"
    check_fits(needed_bytes(size, states, is_smoothed), key, work, advice)


def _doubled_to(count: int, least: int) -> int:
    return least << max(math.ceil(math.log2(max(count, 1) / least)), 0)
