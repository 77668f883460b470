"""The used (user, view) pairs of a selection, padded to a static size, and the way back to full arrays."""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from mvvjax.allocation.sizes import Size
from mvvjax.jaxtools.arrays import namespace
from mvvjax.radio.groups import Groups, groups_of
from mvvjax.radio.limit import PowerLimit
from mvvjax.radio.link import Link
from mvvjax.radio.worst_user import least_gains
from mvvjax.shapes import (
    ByListener,
    Count,
    Flag,
    IndexPerPair,
    IndexPerSent,
    NumPyOrJax,
    OneOrPerView,
    PairMask,
    PerPair,
    PerState,
    Scalar,
    UserByView,
)


class Demand(NamedTuple):
    """User k needs `y[k, v]` of view v's rate."""

    y: UserByView
    rate_bps: OneOrPerView


class PairProblem(NamedTuple):
    """Problem 3 on the pairs alone, with time as a share of the slot and energy as mean power."""

    gain_per_w: ByListener  # the SNR that one watt gives
    probability: PerState
    required_nats: PerPair  # for each use of the channel; 0 for padding
    view: IndexPerPair
    user: IndexPerPair
    limit: PowerLimit
    on_air_w: Scalar | None

    def groups(self, views: int) -> Groups:
        return groups_of(self.view, self.required_nats > 0, views, self.required_nats.dtype)

    def only_if(self, is_wanted: Flag) -> "PairProblem":
        return self._replace(required_nats=jnp.where(is_wanted, self.required_nats, 0))


class Pairs(NamedTuple):
    """Used pairs come first, ordered by view, so any leading part that holds them all is a layout too."""

    user: IndexPerPair
    view: IndexPerPair  # among the n used views
    used: PairMask  # False for padding
    column: IndexPerSent  # each used view's index on the grid; -1 for padding

    def pair_count(self) -> Count:
        return self.used.sum()

    def problem(self, demand: Demand, link: Link) -> PairProblem:
        required_nats = self.gather(demand.y * link.required_nats(demand.rate_bps).reshape(1, -1))
        return _problem_on(self, link, required_nats)

    def gain_per_w(self, link: Link) -> ByListener:
        return link.gain_per_w

    def gather(self, table: UserByView) -> PerPair:
        return namespace(table, self).where(self.used, table[self.user, self.column[self.view]], 0)

    def scatter(self, per_pair: PerPair, shape: tuple[int, ...]) -> UserByView:
        index = self.user, self.column[self.view]
        if namespace(per_pair, self) is jnp:
            return jnp.zeros(shape, per_pair.dtype).at[index].add(jnp.where(self.used, per_pair, 0))
        table = np.zeros(shape)
        np.add.at(table, index, per_pair * self.used)
        return table


class WorstUsers(NamedTuple):
    """Where a view goes at its weakest user's rate, it has one pair: its users' least gain, and their highest need."""

    member: Bool[NumPyOrJax, "n K"]
    is_neediest: Bool[NumPyOrJax, "n K"]  # these share the view's multiplier equally
    column: IndexPerSent

    @property
    def view(self) -> IndexPerPair:
        return np.arange(len(self.column), dtype=np.int32)

    @property
    def user(self) -> IndexPerPair:
        return self.view

    @property
    def used(self) -> PairMask:
        return self.column >= 0

    def pair_count(self) -> Count:
        return self.member.sum()

    def problem(self, demand: Demand, link: Link) -> PairProblem:
        nats = namespace(demand, link, self).broadcast_to(link.required_nats(demand.rate_bps), demand.y.shape[1:])
        return _problem_on(self, link, self._of_members(demand.y).max(axis=1) * nats[self.column])

    def gain_per_w(self, link: Link) -> ByListener:
        with np.errstate(over="ignore"):  # the result's status reports it
            return least_gains(link.gains, self.member) / link.noise_w

    def gather(self, table: UserByView) -> PerPair:
        return self._of_members(table).sum(axis=1)

    def scatter(self, per_pair: PerPair, shape: tuple[int, ...]) -> UserByView:
        xp = namespace(per_pair, self)
        each = per_pair / xp.maximum(self.is_neediest.sum(axis=1, dtype=per_pair.dtype), 1)
        return widen(self.column, xp.where(self.is_neediest, each[:, None], 0), shape[1])

    def _of_members(self, table: UserByView) -> Float[NumPyOrJax, "n K"]:
        xp = namespace(table, self)
        return xp.where(self.member, xp.asarray(table).T[self.column], 0)


Layout: TypeAlias = Pairs | WorstUsers


def _problem_on(pairs: Layout, link: Link, required_nats: PerPair) -> PairProblem:
    streams = required_nats, pairs.view, pairs.user
    return PairProblem(pairs.gain_per_w(link), link.probabilities, *streams, link.limit, link.on_air_w)


def widen(column: IndexPerSent, per_view: Float[NumPyOrJax, "n rows"], grid_size: int) -> Float[NumPyOrJax, "rows N"]:
    shape = (grid_size, per_view.shape[1])
    if namespace(per_view, column) is jnp:
        rows = jnp.where(column < 0, grid_size, column)
        return jnp.zeros(shape, per_view.dtype).at[rows].set(per_view, mode="drop").T
    table = np.zeros(shape)
    columns = column[column >= 0]
    table[columns] = per_view[: len(columns)]
    return table.T


def warm_levels_w(multipliers: UserByView | None, link: Link, pairs: Layout) -> PerPair:
    """From joules for each bit/s."""
    if multipliers is None:
        return namespace(pairs).zeros(len(pairs.user))
    return pairs.gather(multipliers) / (link.slot_s * link.radio.nats_per_bps)


def pairs_of(y: UserByView, size: Size) -> Layout:
    """The positive entries of y. Those that do not fit are left out."""
    room = size.views - size.has_sleep
    column: IndexPerSent
    if (xp := namespace(y)) is jnp:
        column = jnp.pad(
            jnp.flatnonzero((y > 0).any(axis=0), size=room, fill_value=-1), (0, size.views - room), constant_values=-1
        )
    else:
        columns, column = np.flatnonzero(y.any(axis=0)), np.full(size.views, -1)
        column[: len(columns)] = columns
    column, amounts = column.astype(np.int32), y[:, column].T
    marked = (amounts > 0) & (column >= 0)[:, None]
    if size.is_by_view:
        return WorstUsers(marked, marked & (amounts == amounts.max(axis=1, keepdims=True)), column)
    if xp is jnp:
        view, user = jnp.nonzero(marked, size=size.pairs, fill_value=0)
        return Pairs(user.astype(np.int32), view.astype(np.int32), jnp.arange(size.pairs) < marked.sum(), column)
    (views, users), index = np.nonzero(marked), np.zeros((2, size.pairs), np.int32)
    index[:, : len(users)] = users, views
    return Pairs(index[0], index[1], np.arange(size.pairs) < len(users), column)
