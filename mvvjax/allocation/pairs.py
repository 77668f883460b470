"""The used (user, view) pairs of a selection, padded to a static size, and the way back to full arrays."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from mvvjax.model.arrays import Array, namespace
from mvvjax.model.link import Link
from mvvjax.model.memory import check_fits

# How many [P, S], [n, S] and [P, P] arrays a solve holds at its peak, from XLA's own account of its buffers.
_PAIR_TABLES, _VIEW_TABLES, _MATRICES = 16, 16, 6


class Size(NamedTuple):
    pairs: int
    views: int


class Pairs(NamedTuple):
    """Used pairs come first, ordered by view, so any leading part that holds them all is a layout too."""

    user: Array  # [P]
    view: Array  # [P], among the n used views
    used: Array  # [P], False for padding
    column: Array  # [n], each used view's index on the grid; -1 for padding

    def gather(self, table: Array) -> Array:
        """Each pair's entry of [K, N]."""
        return namespace(table, self).where(self.used, table[self.user, self.column[self.view]], 0)

    def scatter(self, per_pair: Array, shape: tuple[int, ...]) -> Array:
        """The [K, N] table with these entries."""
        index = self.user, self.column[self.view]
        if namespace(per_pair, self) is jnp:
            return jnp.zeros(shape, per_pair.dtype).at[index].add(jnp.where(self.used, per_pair, 0))
        table = np.zeros(shape)
        np.add.at(table, index, per_pair * self.used)
        return table

    def widen(self, per_view: Array, grid_size: int) -> Array:
        """[S, N] from [n, S]."""
        shape = (grid_size, per_view.shape[1])
        if namespace(per_view, self) is jnp:
            rows = jnp.where(self.column < 0, grid_size, self.column)
            return jnp.zeros(shape, per_view.dtype).at[rows].set(per_view, mode="drop").T
        table = np.zeros(shape)
        columns = self.column[self.column >= 0]
        table[columns] = per_view[: len(columns)]
        return table.T


class Demand(NamedTuple):
    """Problem 3 on the pairs alone, with time as a share of the slot and energy as mean power."""

    gain_per_w: Array  # [P, S], the SNR that one watt gives
    probability: Array  # [S]
    need: Array  # [P], nats for each use of the channel; 0 for padding
    view: Array  # [P]


def nats_per_bps(link: Link) -> Array:
    return math.log(2) / link.bandwidth_hz


def demand_of(y: Array, link: Link, pairs: Pairs) -> Demand:
    gains = namespace(link.gains, pairs).asarray(link.gains).T[pairs.user]
    need = pairs.gather(y) * (link.rate_bps * nats_per_bps(link))
    return Demand(gains / link.noise_w, link.probabilities, need, pairs.view)


def selection_size(users: int, grid_size: int) -> Size:
    """Room for any valid binary selection: two views a user."""
    return Size(2 * users, min(2 * users, grid_size))


def check_room(size: Size, states: int, key: str, advice: str) -> None:
    needed_bytes = 8 * (states * (_PAIR_TABLES * size.pairs + _VIEW_TABLES * size.views) + _MATRICES * size.pairs**2)
    check_fits(needed_bytes, key, f"{size.pairs:,} (user, view) pairs in {states:,} states", advice)


def _doubled_to(count: int, least: int) -> int:
    return least << max(math.ceil(math.log2(max(count, 1) / least)), 0)


def size_for(y: np.ndarray, states: int, snug: bool) -> Size:
    """One of a few sizes, since each is compiled. With few states padding is cheap, and one size fits all.

    `snug` allows one more, which pays for a lone allocation and not for a search that meets all sizes.
    """
    users, pairs, views = len(y), int(np.count_nonzero(y)), int(np.count_nonzero(y.any(axis=0)))
    if states * users <= 400:
        return Size(_doubled_to(pairs, 16), _doubled_to(views, 12))
    fewer = math.ceil(1.5 * users)
    room = fewer if snug and pairs <= fewer and states > 256 else _doubled_to(pairs, 2 * users)
    return Size(room, _doubled_to(views, 6))


def pairs_of(y: Array, size: Size) -> Pairs:
    """The positive entries of y. Those that do not fit are left out."""
    if namespace(y) is jnp:
        column = jnp.flatnonzero((y > 0).any(axis=0), size=size.views, fill_value=-1)
        marked = (y[:, column] > 0).T & (column >= 0)[:, None]
        view, user = jnp.nonzero(marked, size=size.pairs, fill_value=0)
        used = jnp.arange(size.pairs) < marked.sum()
        return Pairs(user.astype(np.int32), view.astype(np.int32), used, column.astype(np.int32))
    columns = np.flatnonzero(y.any(axis=0))
    views, users = np.nonzero(y[:, columns].T)
    index, padded = np.zeros((2, size.pairs), np.int32), np.full(size.views, -1, np.int32)
    index[:, : len(users)], padded[: len(columns)] = (users, views), columns
    return Pairs(index[0], index[1], np.arange(size.pairs) < len(users), padded)


def fitted_pairs(y: np.ndarray, states: int, snug: bool = True) -> Pairs:
    return pairs_of(y, size_for(y, states, snug))
