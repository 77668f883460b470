"""The gradient in y of the relaxed Problems 7 and 9, with the multipliers that it needs tracked alongside.

The transmit energy's gradient in y[k, v] is the rate times the pair's multiplier. A multiplier is a view's water
level times its user's share of it. Levels follow the needed rate over the achieved one, and shares go to the users who
fall furthest short. The constants were tuned on random cells of five to thirty users.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mvvjax.selection.dc.layout import Masks, PerEntry, PerRestart, PerViewAndRestart, largest, mixed
from mvvjax.selection.menus.drops import softened_drops
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.surrogate import Surrogate, value_per_level
from mvvjax.shapes import NumPyOrJax

# Widths, in y, of the smoothed maxima over a view's users and over a user's two sides.
_USER_TEMPERATURE, _SIDE_TEMPERATURE = 0.013, 0.1
# Time goes to views in proportion to this power of their value.
_TIME_SHARPNESS = 12
# An unused view is given this much to send, so that its level stays at the price of starting to send it.
_IDLE_DEMAND = 0.005
# How fast one level, all levels together, and the budget's price follow their errors.
_LEVEL_GAIN, _COMMON_GAIN, _BUDGET_GAIN = 0.036, 0.62, 0.15
# The first is times the root of the users, up to this many. With few, a view's rate answers its level more sharply.
_MOST_USERS_IN_GAIN = 30
# The budget's price never falls to nothing, so that of two equal utilities the cheaper is preferred.
_LOG_BUDGET_PRICES = (-2.0, 6.0)
# The width of the water-filling's soft edge, unless the rate itself is lower.
_EDGE_NATS = 0.2
# A view with no time yet has an endless error, so one step heeds only this much: of one rate, and of their total.
_MOST_LOG_ERROR, _MOST_NATS_ERROR = 3, 4
# Under this total rate a small change of level moves the rates a lot, so the gain falls in proportion.
_FULL_GAIN_NATS = 2
# What a user gives up to share a view, as a share of the utility of one camera's distance.
_TYPICAL_LOSS_SHARE = 0.4
# A push of e to this power takes a user to its own view within a step or two.
_MOST_LOG_OUTAGE = 3
# The derivative of its inverse must still fit a float32.
_LEAST_VALUE = 1e-18
# Of a float32, with room to spare.
_LARGEST_LOG = 80


class Prices(NamedTuple):
    log_level: PerViewAndRestart
    split: PerEntry  # of each view's level among its users
    lead: PerEntry  # each user's share of the rate, less what is common to a view's users
    log_mean_level: PerRestart
    transmit: PerRestart  # in units of the mean level
    log_budget_price: PerRestart  # of one more view, in typical losses of utility


class RestartBias(NamedTuple):
    """How each restart leans, since the relaxed spending can misjudge the rounded one."""

    transmit_weight: PerRestart
    budget_share: PerRestart  # for utility
    synthesis_weight: PerRestart  # on the server's synthesis, against transmission
    own_view_cost: Float[NumPyOrJax, "K 1 restarts"] | None  # in views; for energy under a power limit


class RelaxedGradient(NamedTuple):
    gradient: PerEntry  # in units of the cost of one more view
    objective: PerRestart  # the model's energy in joules, or the utility


def first_prices(y: PerEntry, model: Surrogate, masks: Masks) -> Prices:
    log_level = jnp.broadcast_to(model.required_nats * largest(y, 0).sum(axis=0), y.shape[1:])
    zero = jnp.zeros_like(y[0, 0])
    return Prices(log_level, softmax_over_users(y, masks), jnp.zeros_like(y), zero, zero, zero)


def softmax_over_users(values: PerEntry, masks: Masks) -> jax.Array:
    values = jnp.where(masks.any, values, -1e9)
    weights = jnp.where(masks.any, jnp.exp((values - largest(values, 0)) * (1 / _USER_TEMPERATURE)), 0)
    return weights * (1 / jnp.maximum(weights.sum(axis=0), 1))


def follow_rates(y: PerEntry, prices: Prices, model: Surrogate, masks: Masks) -> Prices:
    """One step of the water levels, on the model's states."""
    raw, usable = prices.log_level + mixed(model.log_gain.T, prices.split), masks.any.any(axis=0)
    # A soft edge lets a view recover when its level is under every gain.
    nats = (raw + jnp.sqrt(raw * raw + jnp.minimum(model.required_nats, _EDGE_NATS) ** 2)) / 2
    top = largest(prices.log_level, 0)
    level = jnp.where(usable, jnp.exp(prices.log_level - top), 0)
    value = level * value_per_level(nats) + _LEAST_VALUE
    weight = (value * (1 / largest(value, 1)[:, None])) ** _TIME_SHARPNESS
    share = weight * (model.probability[:, None, None] / weight.sum(axis=1, keepdims=True))
    powered, mean_rate = share * (1 - jnp.exp(-nats)), (share * nats).sum(axis=0)

    lead, split = mixed(model.log_gain / model.required_nats, powered), prices.split
    required_nats = jnp.where(usable, model.required_nats * (jnp.maximum((split * y).sum(axis=0), 0) + _IDLE_DEMAND), 0)
    error = jnp.clip(jnp.log(required_nats + 1e-20) - jnp.log(mean_rate + 1e-20), -_MOST_LOG_ERROR, _MOST_LOG_ERROR)
    # Raising one level takes time from the others at once; raising all together buys rate slowly.
    total, total_required = mean_rate.sum(axis=0), required_nats.sum(axis=0)
    rise = _LEVEL_GAIN * min(len(y), _MOST_USERS_IN_GAIN) ** 0.5 * jnp.minimum(total / _FULL_GAIN_NATS, 1) * error
    rise += _COMMON_GAIN * jnp.clip(total_required - total, -_MOST_NATS_ERROR, _MOST_NATS_ERROR)
    mean_level = (level * required_nats).sum(axis=0) / total_required
    log_level, transmit = jnp.where(usable, prices.log_level + rise, -1e3), (level * powered.sum(axis=0)).sum(axis=0)
    return prices._replace(
        log_level=log_level, lead=lead, log_mean_level=top + jnp.log(mean_level), transmit=transmit / mean_level
    )


def _quality_loss(y: PerEntry, problem: SelectionProblem) -> tuple[jax.Array, jax.Array]:
    """Charges each step of distance by the larger of the two sides' weight beyond it. The loss, and its gradient."""
    offset, size, users = problem.menus.offset, y.shape[1], jnp.arange(len(y))[:, None]
    up_to, is_left = jnp.tril(jnp.ones((size, size), y.dtype)), offset[..., None] < 0

    def summed(matrix: jax.Array, array: jax.Array) -> jax.Array:
        return mixed(matrix, array.swapaxes(0, 1)).swapaxes(0, 1)

    from_start = summed(up_to, y)
    beyond = jnp.where(is_left, from_start, from_start[:, -1:] - from_start + y)
    mirror = problem.menus.wanted[:, None] - offset
    opposite = beyond.at[users, mirror.clip(0, size - 1)].get(mode="promise_in_bounds")
    drops = jnp.diff(softened_drops(problem.menus), axis=1, prepend=0)
    charge = drops[users, jnp.abs(offset)].astype(y.dtype)[..., None]
    has_mirror = ((mirror >= 0) & (mirror < size))[..., None]
    charge *= jnp.where(has_mirror, jax.nn.sigmoid((beyond - opposite) / _SIDE_TEMPERATURE), 1)
    charged = summed(up_to, charge)
    # The own view has no charge, so the sum up to it is the whole of the left side's.
    to_own = jnp.where(offset[..., None] == 0, charged, 0).sum(axis=1, keepdims=True)
    return (charge * beyond).sum(axis=(0, 1)), jnp.where(is_left, to_own - charged + charge, charged - to_own)


def gradient_at(
    y: PerEntry, prices: Prices, problem: SelectionProblem, model: Surrogate, masks: Masks, bias: RestartBias
) -> tuple[RelaxedGradient, Prices]:
    prices = prices._replace(split=softmax_over_users(y - prices.lead, masks))
    view_j, user_j = (
        problem.menus.view_cost_j.astype(y.dtype)[:, None],
        problem.menus.user_cost_j.astype(y.dtype)[:, None, None],
    )
    # One more view costs its transmission and about one synthesis. Logarithms keep this within float32.
    synthesis_j = view_j.max() if problem.is_for_utility else (view_j.max() + user_j.mean()) / 2
    log_level_j = prices.log_mean_level + model.log_unit_j
    log_view_j = jnp.logaddexp(log_level_j + jnp.log(model.required_nats), jnp.log(synthesis_j + 1e-37))
    per_j = jnp.exp(jnp.minimum(-log_view_j, _LARGEST_LOG))
    gradient = (
        bias.transmit_weight
        * model.required_nats
        * jnp.exp(prices.log_level + model.log_unit_j - log_view_j)
        * prices.split
    )
    gradient += bias.synthesis_weight * per_j * view_j * softmax_over_users(y, masks)
    outage = jnp.exp(jnp.minimum(model.log_outage_j[:, None, None] - log_view_j, _MOST_LOG_OUTAGE))
    gradient -= jnp.where(masks.own, outage if bias.own_view_cost is None else outage - bias.own_view_cost, 0)
    server_j = prices.transmit * jnp.exp(log_level_j) + (view_j * largest(y, 0)).sum(axis=0)
    if not problem.is_for_utility:
        own_j = jnp.where(masks.own, user_j, 0)
        handsets_j = user_j.sum() - mixed(own_j.reshape(1, -1), y.reshape(-1, y.shape[2]))[0]
        return RelaxedGradient(gradient - per_j * own_j, server_j + handsets_j), prices

    loss, loss_gradient = _quality_loss(y, problem)
    per_camera = softened_drops(problem.menus)[:, -1].mean() / max(problem.menus.grid.cameras - 2, 1)
    typical_loss = (_TYPICAL_LOSS_SHARE * per_camera + 1e-20).astype(y.dtype)
    overspend = jnp.clip(
        jnp.log(server_j) - jnp.log(bias.budget_share * problem.budget_j.astype(y.dtype) + 1e-37), -1, 1
    )
    if problem.link.limit.is_bounded:
        most_j = bias.budget_share * jnp.minimum(problem.link.most_transmit_j, 1e30).astype(y.dtype)
        overspend = jnp.fmax(
            overspend, jnp.minimum(jnp.log(prices.transmit + 1e-20) + log_level_j - jnp.log(most_j), 1)
        )
    log_price = jnp.clip(prices.log_budget_price + _BUDGET_GAIN * jnp.nan_to_num(overspend), *_LOG_BUDGET_PRICES)
    price = jnp.exp(log_price)
    gradient = (price * gradient + loss_gradient / typical_loss) / (1 + price)
    return RelaxedGradient(gradient, problem.menus.most_utility.astype(y.dtype) - loss), prices._replace(
        log_budget_price=log_price
    )
