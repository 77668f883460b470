"""The selections that `shortlist` chooses among: sets of views with each user on its nearest, and single changes."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Integer

from mvvjax.jaxtools.floats import cast
from mvvjax.jaxtools.products import matmul
from mvvjax.selection.menus.drops import softened_drops
from mvvjax.selection.menus.line import Menus
from mvvjax.selection.menus.path_table import Gaps, PathCosts, by_request, inside
from mvvjax.selection.shortlist.estimate import Estimates, Estimator, per_weight
from mvvjax.shapes import Count, Flag, IndexPerUser, NumPyOrJax, PerUser, UserByView

# Each user's left and right view. One who receives its request has that as both, and one who is left out has N.
Sides: TypeAlias = Integer[NumPyOrJax, "2 K"]
# Each set's views, rising along the first axis, and then N.
ViewSets: TypeAlias = Integer[NumPyOrJax, "slots ..."]
# A user who is moved may take any of this many nearest sent views on each side.
_NEAREST = 3
# Logarithms of estimates that are this close are equal: it is a float32's rounding, with room to spare.
ROUNDING = 2e-5


class Appraisal(NamedTuple):
    """Of several selections, along the last axis, in float32."""

    transmit: Estimates
    server_j: Float[NumPyOrJax, " *selections"]  # for synthesis; infinite for a selection that is not valid
    users_j: Float[NumPyOrJax, " *selections"]
    loss: Float[NumPyOrJax, " *selections"]  # as a share of the most that can be lost


class Totals(NamedTuple):
    """Of a quantity that adds over users."""

    per_view: jax.Array  # of those who request it
    per_gap: jax.Array  # of those who synthesise there

    def of(self, sent: ViewSets) -> jax.Array:
        between = self.per_gap[sent[:-1], sent[1:]]
        return self.per_view[sent] + jnp.pad(between, ((0, 1), (0, 0))) + jnp.pad(between, ((1, 0), (0, 0)))


class LineCosts(NamedTuple):
    """What appraising a set needs. Each table has one more view, N, which costs nothing."""

    estimator: Estimator
    weight: Totals
    outage: Totals | None
    users_j: PathCosts  # infinite for a gap that is not open
    loss: PathCosts
    reach: IndexPerUser  # as in `Gaps`


def moves_per_user(menus: Menus) -> int:
    """Its request comes first, and being left out last."""
    return 1 + _NEAREST**2 + menus.may_leave_out


def one_of(every: Appraisal, place: Count) -> Appraisal:
    return jax.tree.map(lambda each: each[..., place], every)


def first_least(score: jax.Array, is_open: jax.Array) -> tuple[Count, Flag]:
    """The first of the least, so that rounding does not decide between equals; and whether any is open."""
    is_least = is_open & (score <= jnp.where(is_open, score, jnp.inf).min() + ROUNDING / 4)
    place = jnp.where(is_least, np.arange(len(score), dtype=np.int32), len(score)).min()
    return place, place < len(score)


def most_loss(menus: Menus) -> jax.Array | float:
    if not menus.is_for_utility:
        return 1.0
    total = softened_drops(menus).max(axis=1).sum()
    return jnp.where(total > 0, total, 1)


def line_of(menus: Menus, estimator: Estimator, gaps: Gaps) -> LineCosts:
    def totals(per_user: PerUser) -> Totals:
        per_view = by_request(menus, jnp.where(gaps.reach >= 0, per_user, 0))
        per_gap = inside(per_view)
        if menus.may_leave_out:
            is_near = abs(menus.offset) <= gaps.reach[:, None]
            left, right = ((is_near & side).astype(per_user.dtype) for side in (menus.offset < 0, menus.offset > 0))
            per_gap = matmul((left * per_user[:, None]).T, right)
        return Totals(jnp.pad(per_view, (0, 1)), jnp.pad(per_gap, (0, 1)))

    def padded(costs: PathCosts) -> PathCosts:
        return costs._replace(per_gap=jnp.pad(costs.per_gap, (0, 1)), per_view=jnp.pad(costs.per_view, (0, 1)))

    users_j = gaps.users_j._replace(per_gap=jnp.where(gaps.is_open, gaps.users_j.per_gap, jnp.inf))
    loss = jax.tree.map(lambda each: each / most_loss(menus), gaps.loss)
    weights = totals(estimator.weight), None if estimator.outage is None else totals(estimator.outage)
    return cast(LineCosts(estimator, *weights, padded(users_j), padded(loss), gaps.reach), jnp.float32)


def matrix_of_sides(menus: Menus, sides: Sides) -> UserByView:
    return (sides[..., None] == np.arange(menus.grid.size)).any(axis=0).astype(menus.user_cost_j.dtype)


def sent_views(menus: Menus, sides: Sides, slots: int) -> ViewSets:
    """As many as fit."""
    views = np.arange(menus.grid.size, dtype=np.int32)
    is_sent = (sides.reshape(-1, 1) == views).any(axis=0)
    return (is_sent.cumsum() <= np.arange(slots)[:, None]).sum(axis=1, dtype=np.int32)


def nearest_sides(menus: Menus, line: LineCosts, sent: ViewSets) -> Sides:
    wanted, size, is_sent = menus.wanted[:, None], menus.grid.size, sent < menus.grid.size
    left, right = jnp.where(sent <= wanted, sent, -size), jnp.where(is_sent & (sent >= wanted), sent, 2 * size)
    sides = jnp.stack([left.max(axis=1), right.min(axis=1)])
    return jnp.where(abs(sides - menus.wanted).max(axis=0) <= line.reach, sides, size)


def _view_costs_j(menus: Menus, sent: jax.Array) -> jax.Array:
    is_virtual = (sent % menus.grid.subdivisions != 0) & (sent < menus.grid.size)
    return jnp.where(is_virtual, menus.server_synthesis_j.astype(jnp.float32), 0)


def appraise_sets(menus: Menus, line: LineCosts, sent: ViewSets) -> Appraisal:
    size, gaps = menus.grid.size, (sent[:-1], sent[1:])
    between, weight = line.weight.per_gap[gaps], line.weight.of(sent)
    overlap = (between * per_weight(weight[:-1]) * between * per_weight(weight[1:])).sum(axis=0)
    ends = np.arange(2)[:, None], jnp.stack([sent[0], jnp.where(sent < size, sent, -1).max(axis=0)])

    def total(costs: PathCosts) -> jax.Array:
        along = costs.per_gap[gaps].sum(axis=0) + costs.per_end[ends].sum(axis=0)
        return along + costs.per_view[sent].sum(axis=0) if menus.may_leave_out else along

    users_j, loss = total(line.users_j), total(line.loss)
    is_valid = (users_j < jnp.inf) & ((sent < size) == (weight > 0)).all(axis=0)
    server_j = jnp.where(is_valid, _view_costs_j(menus, sent).sum(axis=0), jnp.inf)
    return Appraisal(
        line.estimator.estimate(sent, weight, overlap, line.outage and line.outage.of(sent)),
        server_j,
        users_j,
        jnp.where(is_valid, loss, 0),
    )


def sets_near(sent: ViewSets, grid_size: int) -> ViewSets:
    """Every set with one view added, dropped or replaced."""
    slots, added = np.arange(len(sent))[:, None], np.arange(grid_size + 1, dtype=np.int32)
    later = jnp.append(sent[1:], np.int32(grid_size))
    kept = jnp.where(slots >= np.arange(len(sent) + 1), later[:, None], sent[:, None])[..., None]
    earlier = jnp.pad(kept[:-1], ((1, 0), (0, 0), (0, 0)))
    return jnp.minimum(jnp.maximum(earlier, added), kept).reshape(len(sent), -1)


def with_move(sides: Sides, moves: jax.Array, move: Count) -> Sides:
    """After one of `user_moves`."""
    users = sides.shape[1]
    return jnp.where(np.arange(users) == move % users, moves[:, move, None], sides)


def user_moves(menus: Menus, line: LineCosts, sides: Sides, sent: ViewSets) -> tuple[jax.Array, Appraisal]:
    """The [2, moves] views and the appraisal of each user's other choices: its request, other views, or none."""
    wanted, size = menus.wanted, menus.grid.size
    below, up_to = (sent[:, None] < wanted).sum(axis=0), (sent[:, None] <= wanted).sum(axis=0)
    steps = np.indices((_NEAREST, _NEAREST)).reshape(2, -1, 1)
    slots = jnp.stack([below - 1 - steps[0], up_to + steps[1]])
    views = sent.at[slots].get(mode="fill", fill_value=size, wrap_negative_indices=False)
    views = jnp.concatenate([jnp.broadcast_to(wanted, (2, 1, len(wanted))), views], axis=1)
    views = jnp.pad(views, ((0, 0), (0, int(menus.may_leave_out)), (0, 0)), constant_values=size)
    # A request that is not sent takes the last slot, if that is free.
    takes_slot = (np.arange(len(sent))[:, None] == len(sent) - 1) & (below == up_to) & (sent[-1] == size)
    own_sent = jnp.where(takes_slot, wanted, sent[:, None])[:, None]
    joins = ((views[0] == own_sent) | (views[1] == own_sent)) & (own_sent < size)
    is_valid = (views < size).all(axis=0) & (abs(views - wanted).max(axis=0) <= menus.reach) & joins.any(axis=0)
    if menus.may_leave_out:
        is_valid = (is_valid & menus.is_present).at[-1].set(~menus.must_serve)
    is_valid &= (views != sides[:, None]).any(axis=0) & (jnp.where(sides < size, sides, 0).max() <= sent[-1])
    uses = (sides[:, None] == sent[:, None]).any(axis=0) & (sent < size)[:, None]
    weight, overlap = _after_moves(line.estimator.weight, uses, joins)

    def changed(now: jax.Array, new: jax.Array) -> jax.Array:
        return (now.sum() + (new - now)).astype(jnp.float32).ravel()

    def cost_j(sides: jax.Array) -> jax.Array:
        synthesis_j = jnp.where(sides[0] == sides[1], 0, menus.user_cost_j)
        return jnp.where(sides[0] == size, menus.unserved_j, synthesis_j) if menus.may_leave_out else synthesis_j

    def outcome(sides: jax.Array) -> tuple[np.ndarray, jax.Array]:
        return np.arange(len(wanted)), jnp.where(sides[0] == size, -1, abs(sides - wanted).max(axis=0))

    users_j = changed(cost_j(sides), cost_j(views))
    server_j = jnp.where(weight > 0, _view_costs_j(menus, own_sent), 0).sum(axis=0)
    loss = jnp.zeros_like(users_j)
    if menus.is_for_utility:
        drops = softened_drops(menus) / most_loss(menus)
        loss = changed(drops[outcome(sides)], drops[outcome(views)])
    server_j = jnp.where(is_valid, server_j, jnp.inf).ravel()
    by_slot = jnp.broadcast_to(own_sent, weight.shape).reshape(len(sent), -1), weight.reshape(len(sent), -1)
    if (outage := line.estimator.outage) is not None:
        before = jnp.where(uses, outage[None], 0)
        outage = (before.sum(axis=1, keepdims=True) - before)[:, None] + jnp.where(joins, outage[None, None], 0)
        outage = outage.reshape(len(sent), -1)
    transmit = line.estimator.estimate(*by_slot, overlap.ravel(), outage)
    return views.reshape(2, -1), Appraisal(transmit, server_j, users_j, loss)


def _after_moves(user_weight: jax.Array, uses: jax.Array, joins: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each view's weight, and the overlap, if a user who `uses` [slots, K] instead `joins` [slots, choices, K]."""
    members, joined = jnp.where(uses, user_weight, 0), jnp.where(joins, user_weight, 0)
    # The heaviest member is not subtracted, since rounding could leave nothing of the others.
    is_heaviest = members.argmax(axis=1, keepdims=True) == np.arange(len(user_weight))
    others = jnp.where(is_heaviest, 0, members).sum(axis=1, keepdims=True)
    weight = jnp.where(is_heaviest, others, members.sum(axis=1, keepdims=True) - members)[:, None] + joined

    is_pair = jnp.triu(jnp.ones((len(uses),) * 2, np.float32), 1)
    shared = is_pair * matmul(members, uses.T.astype(np.float32))

    def over_pairs(table: jax.Array, per_view: jax.Array) -> jax.Array:
        return (per_view * matmul(table, per_view.reshape(len(table), -1)).reshape(per_view.shape)).sum(axis=0)

    # The square of what two views share changes by the user's weight w: by 2 w shared + w^2, or by w^2 - 2 w shared.
    inverse, w = per_weight(weight), user_weight
    left, new = (jnp.where(views, inverse, 0) for views in (uses[:, None], joins))
    changes = 2 * (over_pairs(shared, new) - over_pairs(shared, left)) + w * (
        over_pairs(is_pair, new) + over_pairs(is_pair, left)
    )
    return weight, jnp.maximum(over_pairs(shared * shared, inverse) + w * changes, 0)
