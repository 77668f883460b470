"""The Lagrangian bound on every selection, from a price on each (user, view) pair."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.jaxtools.products import matmul
from mvvjax.radio.groups import Groups
from mvvjax.radio.link import Link
from mvvjax.radio.streams import Streams
from mvvjax.selection.conclusion import Bound
from mvvjax.selection.menus.drops import softened_drops
from mvvjax.selection.menus.line import Menus, Windows
from mvvjax.selection.problem import SelectionProblem
from mvvjax.shapes import PerUser, Scalar, UserByView

# Covers the rounding of a sum over many users, in units of the floats' epsilon.
_MARGIN = 1e3
# The prices that are tried for the whole budget, in units of the most utility that can be lost.
_BUDGET_PRICES = np.geomspace(1e-3, 1e2, 64)


def soft_least(values: jax.Array, temperature: jax.Array) -> jax.Array:
    return -temperature * jax.nn.logsumexp(-values / temperature, axis=-1)


def cheapest_choices(
    windows: Windows,
    price: UserByView,
    user_cost: PerUser,
    unserved: PerUser | None,
    least: Callable[[jax.Array], jax.Array],
) -> jax.Array:
    """What the users pay in all, if each takes its cheapest choice. `least` reduces the last axis."""
    # Finite, so that a smooth `least` has derivatives where a user has no choice.
    barred = lax.stop_gradient(1e6 * (price.max() + user_cost.max()))
    left, right = (jnp.where(side, price, barred) for side in (windows.left, windows.right))
    choices = [(price * windows.own).sum(axis=1), least(left) + least(right) + user_cost]
    if unserved is not None:
        is_present = windows.any.any(axis=1)
        choices = [jnp.where(is_present, each, unserved + barred) for each in choices]
        choices.append(jnp.where(is_present, jnp.minimum(unserved, barred), unserved))
    return least(jnp.stack(choices, axis=1)).sum()


def priced_bound(problem: SelectionProblem, price_j: UserByView, synthesis_share: UserByView) -> Bound:
    """Valid for any prices of the pairs' transmission and any shares of the views' synthesis, if none is negative."""
    menus, margin = problem.menus, _MARGIN * jnp.finfo(price_j.dtype).eps
    time_j = _time_price_j(problem.link, price_j / problem.link.required_nats(menus.view_rate_bps)[None])
    price_j += menus.view_cost_j[None] * synthesis_share / jnp.maximum(synthesis_share.sum(axis=0, keepdims=True), 1)
    price_j *= 1 - margin
    if not problem.is_for_utility:
        user_j, unserved_j = jax.tree.map(lambda each: each * (1 - margin), (menus.user_cost_j, menus.unserved_j))
        paid_j = cheapest_choices(menus.windows(), price_j, user_j, unserved_j, partial(jnp.min, axis=-1))
        return Bound(jnp.where(jnp.isfinite(paid_j - time_j), jnp.maximum(paid_j - time_j, 0), 0), None, np.False_)
    loss = _least_loss(menus, price_j, problem.most_server_j + time_j)
    utility = menus.most_utility - jnp.where(jnp.isfinite(loss), loss * (1 - margin), 0)
    return Bound(jnp.zeros_like(loss), utility, np.False_)


def _time_price_j(link: Link, multipliers: UserByView) -> Scalar:
    """The mean over the states of the highest value of any view, if each user decoded at its own capacity."""
    gain = link.gain_per_w / link.slot_s
    everyone = Groups(jnp.zeros(len(gain), jnp.int32), jnp.ones((1, len(gain)), gain.dtype))
    limit = link.limit.times(link.slot_s)
    one_view = Streams(everyone, gain, link.probabilities, limit.on_power, link.on_air_in(1 / link.slot_s))

    def outbid(price_j: jax.Array, column: jax.Array) -> tuple[jax.Array, None]:
        value_j = one_view.water_filling(column).value_bound[0]
        if limit.caps_rate:
            value_j = jnp.fmin(value_j, matmul(column, limit.highest_nats(gain)) - link.energy_j(link.slot_s, 0.0))
        return jnp.maximum(price_j, jnp.where(column.any(), value_j, 0)), None

    # View by view, so that memory holds users x states.
    return matmul(lax.scan(outbid, jnp.zeros_like(link.probabilities), multipliers.T)[0], link.probabilities)


def _least_loss(menus: Menus, price_j: UserByView, allowed_j: Scalar) -> Scalar:
    """Of utility, if the users may pay only so much in all. Any price of a joule proves a bound."""
    own, left, right = (jnp.where(each, price_j, jnp.inf) for each in menus.windows())
    steps, wanted = np.arange(menus.grid.size, dtype=np.int32)[None], menus.wanted[:, None]
    within_j = jnp.take_along_axis(lax.cummin(left, 1, reverse=True), (wanted - steps).clip(0), axis=1)
    within_j += jnp.take_along_axis(lax.cummin(right, 1), (wanted + steps).clip(0, steps.size - 1), axis=1)
    within_j, drops = jnp.minimum(within_j, own.min(axis=1, keepdims=True)), softened_drops(menus)

    if menus.may_leave_out:
        within_j = jnp.column_stack([within_j, jnp.where(menus.must_serve, jnp.inf, jnp.zeros_like(within_j[:, 0]))])

    def loss_at(per_j: Scalar) -> Scalar:
        return (drops + per_j * within_j).min(axis=1).sum() - per_j * allowed_j

    most_loss = drops.max(axis=1).sum()
    return lax.map(loss_at, _BUDGET_PRICES * most_loss / allowed_j).max().clip(0, most_loss)
