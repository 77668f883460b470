"""The used (user, view) pairs of a selection, padded to a static size, and the way back to full arrays."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from mvvjax.allocation.shapes import IndexPerPair, IndexPerSent, PairMask, PerPair, SentByState, UserByState
from mvvjax.allocation.sizes import Size, size_for
from mvvjax.model.arrays import namespace
from mvvjax.model.link import Link
from mvvjax.model.shapes import PerState, Scalar, StateByView, UserByView


class Pairs(NamedTuple):
    """Used pairs come first, ordered by view, so any leading part that holds them all is a layout too."""

    user: IndexPerPair
    view: IndexPerPair  # among the n used views
    used: PairMask  # False for padding
    column: IndexPerSent  # each used view's index on the grid; -1 for padding

    def gather(self, table: UserByView) -> PerPair:
        return namespace(table, self).where(self.used, table[self.user, self.column[self.view]], 0)

    def scatter(self, per_pair: PerPair, shape: tuple[int, ...]) -> UserByView:
        index = self.user, self.column[self.view]
        if namespace(per_pair, self) is jnp:
            return jnp.zeros(shape, per_pair.dtype).at[index].add(jnp.where(self.used, per_pair, 0))
        table = np.zeros(shape)
        np.add.at(table, index, per_pair * self.used)
        return table

    def widen(self, per_view: SentByState, grid_size: int) -> StateByView:
        shape = (grid_size, per_view.shape[1])
        if namespace(per_view, self) is jnp:
            rows = jnp.where(self.column < 0, grid_size, self.column)
            return jnp.zeros(shape, per_view.dtype).at[rows].set(per_view, mode="drop").T
        table = np.zeros(shape)
        columns = self.column[self.column >= 0]
        table[columns] = per_view[: len(columns)]
        return table.T


class PairProblem(NamedTuple):
    """Problem 3 on the pairs alone, with time as a share of the slot and energy as mean power."""

    gain_per_w: UserByState  # the SNR that one watt gives
    probability: PerState
    required_nats: PerPair  # for each use of the channel; 0 for padding
    view: IndexPerPair
    user: IndexPerPair
    peak_w: Scalar | None = None


def nats_per_bps(link: Link) -> Scalar:
    return math.log(2) / link.bandwidth_hz


def gain_per_w_of(link: Link) -> UserByState:
    if namespace(link) is jnp:
        return jnp.asarray(link.gains).T / link.noise_w
    with np.errstate(over="ignore"):  # the result's status reports it
        return np.divide(link.gains.T, link.noise_w, order="C")


def pair_problem_of(y: UserByView, link: Link, pairs: Pairs, gain_per_w: UserByState | None = None) -> PairProblem:
    """A caller with many selections on one link can spare the copy of its gains."""
    required_nats = pairs.gather(y) * (link.rate_bps * nats_per_bps(link))
    gain_per_w = gain_per_w_of(link) if gain_per_w is None else gain_per_w
    return PairProblem(gain_per_w, link.probabilities, required_nats, pairs.view, pairs.user, link.peak_power_w)


def pairs_of(y: UserByView, size: Size) -> Pairs:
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


def fitted_pairs(y: np.ndarray, states: int, tight_padding: bool = True) -> Pairs:
    return pairs_of(y, size_for(y, states, tight_padding))
