"""The used (user, view) pairs of a selection, padded to a static size, and the way back to full arrays."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from mvvjax.allocation.sizes import Size
from mvvjax.jaxtools.arrays import namespace
from mvvjax.radio.groups import Groups, groups_of
from mvvjax.radio.limit import PowerLimit
from mvvjax.radio.link import Link
from mvvjax.shapes import (
    Flag,
    IndexPerPair,
    IndexPerSent,
    OneOrPerView,
    PairMask,
    PerPair,
    PerState,
    SentByState,
    StateByView,
    UserByState,
    UserByView,
)


class Demand(NamedTuple):
    """User k needs `y[k, v]` of view v's rate."""

    y: UserByView
    rate_bps: OneOrPerView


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
    limit: PowerLimit

    def groups(self, views: int) -> Groups:
        return groups_of(self.view, self.required_nats > 0, views, self.required_nats.dtype)

    def only_if(self, is_wanted: Flag) -> "PairProblem":
        return self._replace(required_nats=jnp.where(is_wanted, self.required_nats, 0))


def pair_problem_of(demand: Demand, link: Link, pairs: Pairs) -> PairProblem:
    required_nats = pairs.gather(demand.y * link.required_nats(demand.rate_bps))
    return PairProblem(link.gain_per_w, link.probabilities, required_nats, pairs.view, pairs.user, link.limit)


def warm_levels_w(multipliers: UserByView | None, link: Link, pairs: Pairs) -> PerPair:
    """From joules for each bit/s."""
    if multipliers is None:
        return namespace(pairs).zeros(len(pairs.user))
    return pairs.gather(multipliers) / (link.slot_s * link.radio.nats_per_bps)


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
