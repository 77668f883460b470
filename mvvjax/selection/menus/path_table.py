"""The cheapest set of sent views for each number of views and of virtual views, by dynamic programming in JAX.

Users between two neighbouring sent views do best to use those two, so their costs add along the line.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Integer

from mvvjax.selection.menus.drops import softened_drops
from mvvjax.selection.menus.line import Menus
from mvvjax.shapes import NumPyOrJax, PerUser, UserByView, ViewByView

# Sets with this many virtual views or more share one entry.
_MOST_VIRTUAL = 12
# Sums in the whole table, about a second's worth. On a very long line that limits the number of views, but never so
# far that a set of the usual size is left out.
_MOST_SUMS, _LEAST_COUNTS = 6e8, 16


class Gaps(NamedTuple):
    """Entry (a, b) is about the users who request a view between a and b, if those are neighbouring sent views."""

    is_open: Bool[NumPyOrJax, "N N"]  # all of them can reach both
    handsets_j: ViewByView
    loss: ViewByView  # of utility, with prohibitions softened


class PathTable(NamedTuple):
    """Row i is about sets of i + 1 views, and column m about those with m virtual ones."""

    cost: Float[NumPyOrJax, "counts virtual"]  # infinite if there is no such set
    sent: Integer[NumPyOrJax, "counts counts virtual"]  # each set's views, rising along the first axis, and then N


def most_views(menus: Menus) -> int:
    """In the table."""
    size = menus.grid.size
    return min(menus.most_views, max(int(_MOST_SUMS / (_MOST_VIRTUAL * size * size)), _LEAST_COUNTS))


def by_request(menus: Menus, per_user: PerUser | UserByView) -> jax.Array:
    """Sums over the users who request each view."""
    return jnp.zeros((menus.grid.size, *per_user.shape[1:]), per_user.dtype).at[menus.wanted].add(per_user)


def gaps_of(menus: Menus) -> Gaps:
    dtype, views = menus.user_cost_j.dtype, jnp.arange(menus.grid.size)
    out_of_reach = _at_farther_view(by_request(menus, (views > menus.reach[:, None]).astype(dtype)))
    handsets_j = inside(by_request(menus, menus.user_cost_j))
    loss = jnp.zeros_like(handsets_j)
    if menus.is_for_utility:
        loss = jnp.maximum(_at_farther_view(by_request(menus, softened_drops(menus))), 0)
    return Gaps((views[:, None] < views) & (out_of_reach == 0), handsets_j, loss)


def inside(per_view: jax.Array) -> jax.Array:
    """[N, N] sums over the views between a and b. No sum is a difference, so a small one is not lost in a large."""
    views = jnp.arange(len(per_view))
    return jnp.where(views[:, None] + 1 < views, jnp.roll(per_view, 1), 0).cumsum(axis=1)


def _at_farther_view(table: ViewByView) -> jax.Array:
    """[N, N] sums over the views u between a and b, of `table[u, d]` at the distance d from u to the farther one."""
    right = jnp.arange(len(table))
    left, middle = right[:, None], (right[:, None] + right) // 2
    # Each sum starts at a sent view, so that what is subtracted is never more than the result.
    entries = table[right, abs(right - left)]
    onwards = jnp.where(left < right, entries, 0).cumsum(axis=1)
    back = lax.cumsum(jnp.where(right < left, entries, 0), axis=1, reverse=True)
    return (onwards[left, right - 1] - onwards[left, middle]) + (back[right, left + 1] - back[right, middle + 1])


def cheapest_paths(
    menus: Menus,
    gaps: Gaps,
    per_gap: ViewByView,
    per_view: jax.Array,
    per_turn: Callable[[jax.Array], jax.Array] | None = None,
) -> PathTable:
    """From the view before each view, `per_turn` gives a further cost of going on from it, [next, N]. It is asked
    only about the cheapest path to each view, so the table is then a guide. Before the first view is N."""
    size, counts, is_virtual = menus.grid.size, most_views(menus), menus.grid.is_virtual
    kinds, views = min(counts, _MOST_VIRTUAL, int(is_virtual.sum())) + 1, jnp.arange(size, dtype=np.int32)
    virtual = jnp.arange(kinds, dtype=np.int32)[:, None]
    steps = jnp.where(gaps.is_open, per_gap + per_view, jnp.inf).T
    first = jnp.where((views <= menus.wanted.min()) & (virtual == is_virtual * 1), per_view, jnp.inf)

    def extend(
        state: tuple[jax.Array, jax.Array], _: None
    ) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, ...]]:
        """From [virtual, last view], with one more view. Its origins are flat places in that table."""
        cost, earlier = state
        onward = steps if per_turn is None else steps + per_turn(earlier[cost.argmin(axis=0), views])
        before = lax.argmin(cost[:, None] + onward, 2, np.int32)
        best = jnp.take_along_axis(cost, before, axis=1) + onward[views, before]
        fewer = jnp.where(virtual > 0, jnp.roll(best, 1, axis=0), jnp.inf)
        counts_up = is_virtual & ((virtual < kinds - 1) | (fewer <= best))
        origin = virtual * size + before
        ended = jnp.where(views >= menus.wanted.max(), cost, jnp.inf)
        row = ended.min(axis=1), virtual[:, 0] * size + lax.argmin(ended, 1, np.int32)
        origin = jnp.where(counts_up, jnp.roll(origin, 1, axis=0), origin)
        return (jnp.where(counts_up, fewer, best), origin % size), (*row, origin)

    cost, ends, origins = lax.scan(extend, (first, jnp.full(first.shape, size, np.int32)), length=counts)[1]
    rows = jnp.arange(counts)[:, None]

    def trace_back(places: jax.Array, layer: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        slot, origin = layer
        places = jnp.where(rows > slot, origin.ravel()[places], ends)
        return places, jnp.where(rows >= slot, places % size, size)

    return PathTable(cost, lax.scan(trace_back, ends, (rows[:, 0], origins), reverse=True)[1])
