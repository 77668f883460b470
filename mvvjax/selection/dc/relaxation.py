"""The gradient in y of the relaxed Problems 7 and 9, with the multipliers that it needs tracked alongside.

The transmit energy's gradient in y[k, v] is the rate times the pair's multiplier. A multiplier is a view's water
level times its user's share of it. Levels follow the needed rate over the achieved one, and shares go to the users who
fall furthest short. The constants were tuned on random cells of five and eight users.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mvvjax.jaxtools.products import matmul
from mvvjax.model.shapes import NumPyOrJax, Selections, UserByView
from mvvjax.selection.problem import SelectionProblem, Windows
from mvvjax.selection.surrogate import Surrogate, value_per_level, view_gains

# Widths, in y, of the smoothed maxima over a view's users and over a user's two sides.
_USER_TEMPERATURE, _SIDE_TEMPERATURE = 0.01, 0.1
# Time goes to views in proportion to this power of their value.
_TIME_SHARPNESS = 12
# An unused view is given this much to send, so that its level stays at the price of starting to send it.
_IDLE_DEMAND = 0.005
# How fast one level, all levels together, and the budget's price follow their errors.
_LEVEL_GAIN, _COMMON_GAIN, _BUDGET_GAIN = 0.04, 0.5, 0.15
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
# Of a float32, with room to spare.
_LARGEST_LOG = 80


class Prices(NamedTuple):
    log_level: Float[NumPyOrJax, "*batch N"]
    split: Selections
    log_budget_price: jax.Array  # of one more view, in typical losses of utility


class RestartBias(NamedTuple):
    """How one restart of the utility loop leans, since the relaxed spending can misjudge the rounded one."""

    budget_share: jax.Array
    synthesis_weight: jax.Array  # on the server's synthesis, against transmission


class RelaxedGradient(NamedTuple):
    gradient: UserByView  # in units of the cost of one more view
    objective: jax.Array  # the model's energy in joules, or the utility


def first_prices(y: UserByView, model: Surrogate, windows: Windows) -> Prices:
    log_level = jnp.full(y.shape[1], model.required_nats * y.max(axis=0).sum())
    return Prices(log_level, softmax_over_users(y, windows), jnp.zeros((), y.dtype))


def softmax_over_users(values: jax.Array, windows: Windows) -> jax.Array:
    values = jnp.where(windows.any, values, -1e9)
    weights = windows.any * jnp.exp((values - values.max(axis=0)) / _USER_TEMPERATURE)
    return weights / jnp.maximum(weights.sum(axis=0), 1)


def _follow_rates(
    y: UserByView, prices: Prices, model: Surrogate, windows: Windows
) -> tuple[Prices, jax.Array, jax.Array]:
    """One step of the multipliers. Also the mean level's logarithm, and the transmit energy in units of that level."""
    log_gain, usable = view_gains(model, prices.split), windows.any.any(axis=0)
    raw = prices.log_level[:, None] + log_gain
    # A soft edge lets a view recover when its level is under every gain.
    nats = (raw + jnp.sqrt(raw * raw + jnp.minimum(model.required_nats, _EDGE_NATS) ** 2)) / 2
    top = prices.log_level.max()
    level = jnp.exp(prices.log_level - top)
    value = (usable * level)[:, None] * value_per_level(nats) + 1e-30
    weight = (value / value.max(axis=0)) ** _TIME_SHARPNESS
    share = weight * (model.probability / weight.sum(axis=0))
    powered = share * (1 - jnp.exp(-nats))
    mean_rate = (share * nats).sum(axis=1)
    rate = mean_rate + matmul(model.log_gain, powered.T) - (powered * log_gain).sum(axis=1)

    split = softmax_over_users(y - rate / model.required_nats, windows)
    required_nats = model.required_nats * (jnp.maximum((split * y).sum(axis=0), 0) + _IDLE_DEMAND) * usable
    error = jnp.clip(jnp.log((required_nats + 1e-20) / (mean_rate + 1e-20)), -_MOST_LOG_ERROR, _MOST_LOG_ERROR)
    # Raising one level takes time from the others at once; raising all together buys rate slowly.
    total = mean_rate.sum()
    rise = _LEVEL_GAIN * jnp.minimum(total / _FULL_GAIN_NATS, 1) * error + _COMMON_GAIN * jnp.clip(
        required_nats.sum() - total, -_MOST_NATS_ERROR, _MOST_NATS_ERROR
    )
    mean_level = (level * required_nats).sum() / required_nats.sum()
    moved = prices._replace(log_level=jnp.where(usable, prices.log_level + rise, -1e3), split=split)
    return moved, top + jnp.log(mean_level), (level * powered.sum(axis=1)).sum() / mean_level


def _quality_loss(y: UserByView, problem: SelectionProblem) -> tuple[jax.Array, jax.Array]:
    """Charges each step of distance by the larger of the two sides' weight beyond it. The loss, and its gradient."""
    offset, size = problem.offset, y.shape[1]
    up_to = jnp.triu(jnp.ones((size, size), y.dtype))
    beyond = jnp.where(offset < 0, matmul(y, up_to), matmul(y, up_to.T))
    mirror = problem.wanted[:, None] - offset
    opposite = jnp.take_along_axis(beyond, mirror.clip(0, size - 1), axis=1, mode="promise_in_bounds")
    drops = -jnp.diff(problem.utility, axis=1, prepend=problem.utility[:, :1])
    charge = jnp.take_along_axis(drops, jnp.abs(offset), axis=1).astype(y.dtype)
    charge *= jnp.where((mirror >= 0) & (mirror < size), jax.nn.sigmoid((beyond - opposite) / _SIDE_TEMPERATURE), 1)
    gradient = jnp.where(offset < 0, matmul(charge * (offset < 0), up_to.T), matmul(charge * (offset > 0), up_to))
    return (charge * beyond).sum(), gradient


def gradient_at(
    y: UserByView, prices: Prices, problem: SelectionProblem, model: Surrogate, windows: Windows, bias: RestartBias
) -> tuple[RelaxedGradient, Prices]:
    prices, log_mean, transmit = _follow_rates(y, prices, model, windows)
    view_j, user_j = problem.view_cost_j.astype(y.dtype), problem.user_cost_j.astype(y.dtype)
    # One more view costs its transmission and about one synthesis. Logarithms keep this within float32.
    synthesis_j = view_j.max() if problem.is_for_utility else (view_j.max() + user_j.mean()) / 2
    log_level_j = log_mean + model.log_unit_j
    log_view_j = jnp.logaddexp(log_level_j + jnp.log(model.required_nats), jnp.log(synthesis_j))
    per_j = jnp.exp(jnp.minimum(-log_view_j, _LARGEST_LOG))
    gradient = model.required_nats * jnp.exp(prices.log_level + model.log_unit_j - log_view_j) * prices.split
    gradient += bias.synthesis_weight * per_j * view_j * softmax_over_users(y, windows)
    server_j = transmit * jnp.exp(log_level_j) + (view_j * y.max(axis=0)).sum()
    if not problem.is_for_utility:
        handsets_j = ((1 - (y * windows.own).sum(axis=1)) * user_j).sum()
        return RelaxedGradient(gradient - per_j * user_j[:, None] * windows.own, server_j + handsets_j), prices

    loss, loss_gradient = _quality_loss(y, problem)
    best, worst = problem.utility[:, 0], problem.utility[:, -1]
    typical_loss = (_TYPICAL_LOSS_SHARE * (best - worst).mean() / max(problem.grid.cameras - 2, 1) + 1e-20).astype(
        y.dtype
    )
    overspend = jnp.clip(
        jnp.log(server_j) - jnp.log(bias.budget_share * problem.budget_j.astype(y.dtype) + 1e-37), -1, 1
    )
    log_price = jnp.clip(prices.log_budget_price + _BUDGET_GAIN * jnp.nan_to_num(overspend), *_LOG_BUDGET_PRICES)
    price = jnp.exp(log_price)
    gradient = (price * gradient + loss_gradient / typical_loss) / (1 + price)
    return RelaxedGradient(gradient, best.sum().astype(y.dtype) - loss), prices._replace(log_budget_price=log_price)
