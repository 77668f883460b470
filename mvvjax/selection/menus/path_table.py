"""The cheapest set of sent views for each number of views and of virtual views, by dynamic programming in JAX.

Users between two neighbouring sent views do best to use those two, so their costs add along the line.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Integer

from mvvjax.selection.menus.drops import softened_drops
from mvvjax.selection.menus.line import Menus
from mvvjax.shapes import Floats, IndexPerUser, NumPyOrJax, PerUser, PerView, UserByView, UserByViewMask, ViewByView

ByEnd: TypeAlias = Float[NumPyOrJax, "2 ends"]
# Sets with this many virtual views or more share one entry.
_MOST_VIRTUAL = 12
# Sums in the whole table, about a second's worth. On a very long line that limits the number of views, but never so
# far that a set of the usual size is left out.
_MOST_SUMS, _LEAST_COUNTS = 6e8, 16


class PathCosts(NamedTuple):
    per_gap: Floats  # (a, b) is for the users who request a view between a and b, if those are neighbouring sent views
    per_view: Floats
    per_end: ByEnd  # for those who are left out before the first view, and after the last; at N, with no view at all


class Gaps(NamedTuple):
    """What the users pay along a path. A view's own entry is for those who request it, and are left out even so."""

    is_open: Bool[NumPyOrJax, "N N"]  # all those in the gap can reach both its views, or be left out
    users_j: PathCosts
    loss: PathCosts  # of utility, with prohibitions softened
    reach: IndexPerUser  # up to which each would rather synthesise than be left out; -1 if it takes no view at all


class PathTable(NamedTuple):
    """Row i is about sets of i + 1 views, and column m about those with m virtual ones."""

    cost: Float[NumPyOrJax, "counts virtual"]  # infinite if there is no such set
    sent: Integer[NumPyOrJax, "counts counts virtual"]  # each set's views, rising along the first axis, and then N


def table_rows(menus: Menus, most_views: int) -> int:
    """The most views in a set of the table."""
    return min(most_views, max(int(_MOST_SUMS / (_MOST_VIRTUAL * menus.grid.size**2)), _LEAST_COUNTS))


def by_request(menus: Menus, per_user: PerUser | UserByView) -> jax.Array:
    """Sums over the users who request each view."""
    return jnp.zeros((menus.grid.size, *per_user.shape[1:]), per_user.dtype).at[menus.wanted].add(per_user)


def gaps_of(menus: Menus) -> Gaps:
    dtype, views = menus.user_cost_j.dtype, jnp.arange(menus.grid.size)
    is_stranded = _is_too_far(menus) & menus.must_serve[:, None]
    is_open = (views[:, None] < views[None]) & (_summed(menus, is_stranded.astype(dtype)) == 0)
    if menus.may_leave_out:
        return _with_leaving(menus, is_open)
    users_j, ends = inside(by_request(menus, menus.user_cost_j)), np.arange(len(views) + 1, dtype=np.int32)
    loss = _summed(menus, softened_drops(menus)) if menus.is_for_utility else jnp.zeros_like(users_j)
    spans = jnp.stack([ends <= menus.wanted.min(), (ends >= menus.wanted.max()) & (ends < len(views))])
    outside, nobody = jnp.where(spans, 0, jnp.inf).astype(dtype), jnp.zeros_like(users_j[0])
    return Gaps(is_open, PathCosts(users_j, nobody, outside), PathCosts(loss, nobody, outside), menus.reach)


def _with_leaving(menus: Menus, is_open: jax.Array) -> Gaps:
    synthesis_j, unserved_j, is_present = menus.user_cost_j[:, None], menus.unserved_j[:, None], menus.is_present
    drops = softened_drops(menus) if menus.is_for_utility else jnp.zeros((1, menus.grid.size + 1), synthesis_j.dtype)
    served_loss, left_out_loss = drops[:, :-1], jnp.where(menus.must_serve[:, None], jnp.inf, drops[:, -1:])
    would_leave = (left_out_loss < served_loss) | (left_out_loss == served_loss) & (unserved_j < synthesis_j)
    synthesises = ~(would_leave | _is_too_far(menus)) & is_present[:, None]

    def costs(served: Floats, left_out: Floats) -> PathCosts:
        between = _summed(menus, jnp.where(synthesises | menus.must_serve[:, None], served, left_out))
        absent = by_request(menus, jnp.where(is_present, 0, left_out[:, 0]))
        return PathCosts(between, absent, _outside(by_request(menus, left_out[:, 0])))

    reach = jnp.where(is_present, synthesises[:, 1:].sum(axis=1), -1).astype(np.int32)
    return Gaps(is_open, costs(synthesis_j, unserved_j), costs(served_loss, left_out_loss), reach)


def _is_too_far(menus: Menus) -> UserByViewMask:
    """At each distance in grid steps."""
    return np.arange(menus.grid.size, dtype=np.int32)[None] > menus.reach[:, None]


def _summed(menus: Menus, by_distance: UserByView) -> ViewByView:
    return jnp.maximum(_at_farther_view(by_request(menus, by_distance)), 0)


def _outside(per_view: PerView) -> ByEnd:
    return jnp.stack([jnp.pad(per_view, (1, 0)).cumsum(), lax.cumsum(jnp.pad(per_view[1:], (0, 2)), reverse=True)])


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
    costs: PathCosts,
    most_views: int,
    per_turn: Callable[[jax.Array], jax.Array] | None = None,
) -> PathTable:
    """From the view before each view, `per_turn` gives a further cost of going on from it, [next, N]. It is asked
    only about the cheapest path to each view, so the table is then a guide. Before the first view is N."""
    size, counts, is_virtual = menus.grid.size, table_rows(menus, most_views), menus.grid.is_virtual
    kinds, views = min(counts, _MOST_VIRTUAL, int(is_virtual.sum())) + 1, jnp.arange(size, dtype=np.int32)
    virtual = jnp.arange(kinds, dtype=np.int32)[:, None]
    steps = jnp.where(gaps.is_open, costs.per_gap + costs.per_view, jnp.inf).T
    first = jnp.where(virtual == is_virtual * 1, costs.per_view + costs.per_end[0, :-1], jnp.inf)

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
        ended = cost + costs.per_end[1:, :-1]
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
