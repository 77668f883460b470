"""The Lagrangian bound on the energy of every selection, from a price on each (user, view) pair."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.jaxtools.products import matmul
from mvvjax.radio.groups import Groups
from mvvjax.radio.limit import PowerLimit
from mvvjax.radio.streams import Streams
from mvvjax.selection.menus.line import Windows
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.surrogate import surrogate_of, value_per_level, view_gains
from mvvjax.shapes import PerUser, PerView, Scalar, UserByView

# The ascent's sample and length, which take a few seconds for a hundred users. More barely raised the bound.
_ASCENT_STATES, _ASCENT_STEPS = 4096, 1500
# Adam's first rate, the share of it that is left at the end, and a short memory, since the dual sharpens as it cools.
_LEARNING_RATE, _LAST_RATE_SHARE, _MEMORY = 0.2, 0.05, 0.99
# From broad to sharp, in units of a typical level. One user's choice is smoothed by this many users' share of that.
_TEMPERATURES, _USERS_SMOOTHED = (0.2, 0.005), 5
# A level moves every state's price of time, so its steps are this much finer than a share's.
_LEVEL_FINENESS = 10
# Covers the rounding of a sum over many users, in units of the floats' epsilon.
_MARGIN = 1e3


def soft_least(values: jax.Array, temperature: jax.Array) -> jax.Array:
    return -temperature * jax.nn.logsumexp(-values / temperature, axis=-1)


def cheapest_choices(
    windows: Windows, price: UserByView, user_cost: PerUser, least: Callable[[jax.Array], jax.Array]
) -> jax.Array:
    """What the users pay in all, if each takes its cheapest choice. `least` reduces the last axis."""
    # Finite, so that a smooth `least` has derivatives where a user has no choice.
    barred = lax.stop_gradient(1e6 * (price.max() + user_cost.max()))
    left, right = (jnp.where(side, price, barred) for side in (windows.left, windows.right))
    own = (price * windows.own).sum(axis=1)
    return least(jnp.stack([own, least(left) + least(right) + user_cost], axis=1)).sum()


def price_bound_j(
    problem: SelectionProblem, log_level_j: PerView, split: UserByView, server_split: UserByView
) -> Scalar:
    """Valid for any water levels and any shares of each view's level and of its synthesis energy."""
    link = problem.link
    gain = link.gain_per_w / link.slot_s
    multipliers = split * jnp.exp(log_level_j)
    everyone = Groups(jnp.zeros(len(gain), jnp.int32), jnp.ones((1, len(gain)), gain.dtype))
    # A bound that holds with no limit on power holds with one.
    one_view = Streams(everyone, gain, link.probabilities, PowerLimit())

    def outbid(price_j: jax.Array, column: jax.Array) -> tuple[jax.Array, None]:
        return jnp.maximum(price_j, one_view.water_filling(column).value_bound[0]), None

    # View by view, so that memory holds users x states.
    time_price_j, _ = lax.scan(outbid, jnp.zeros_like(link.probabilities), multipliers.T)
    server_split = server_split / jnp.maximum(server_split.sum(axis=0), 1)
    price_j = link.required_nats(problem.menus.rate_bps) * multipliers + problem.menus.view_cost_j * server_split
    paid_j = cheapest_choices(problem.menus.windows(), price_j, problem.menus.user_cost_j, partial(jnp.min, axis=-1))
    bound_j = paid_j * (1 - _MARGIN * jnp.finfo(gain.dtype).eps) - matmul(time_price_j, link.probabilities)
    return jnp.where(jnp.isfinite(bound_j), jnp.maximum(bound_j, 0), 0)


def ascended_bound_j(problem: SelectionProblem, level_j: Scalar) -> Scalar:
    """The bound at nearly the best prices, which Adam finds on a smoothed surrogate. `level_j` is a typical level."""
    import optax

    model, windows = surrogate_of(problem, _ASCENT_STATES, 0.0), problem.menus.windows()
    log_level = (jnp.log(level_j) - model.log_unit_j).astype(jnp.float32)
    view_cost, user_cost = (
        (cost_j / level_j).astype(jnp.float32) for cost_j in (problem.menus.view_cost_j, problem.menus.user_cost_j)
    )

    def prices(variables: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        """Each level's rise, which needs finer steps than the rest, and the two tables of shares."""
        shares = (jax.nn.softmax(jnp.where(windows.any, logits, -1e9), axis=0) for logits in variables[1:])
        return variables[0] / _LEVEL_FINENESS, *(share * windows.any for share in shares)

    def loss(variables: tuple[jax.Array, ...], temperature: jax.Array) -> jax.Array:
        rise, split, server_split = prices(variables)
        nats = jnp.maximum(log_level + rise[:, None] + view_gains(model, split), 0)
        time_price = -soft_least(-jnp.exp(rise) * value_per_level(nats).T, temperature)
        price = model.required_nats * jnp.exp(rise) * split + view_cost * server_split
        paid = cheapest_choices(
            windows, price, user_cost, partial(soft_least, temperature=temperature * _USERS_SMOOTHED / len(split))
        )
        return matmul(time_price, model.probability) - paid

    optimiser = optax.adam(optax.exponential_decay(_LEARNING_RATE, _ASCENT_STEPS, _LAST_RATE_SHARE), b2=_MEMORY)

    def step(state: tuple, temperature: jax.Array) -> tuple[tuple, None]:
        variables, memory = state
        updates, memory = optimiser.update(jax.grad(loss)(variables, temperature), memory)
        return (optax.apply_updates(variables, updates), memory), None

    flat = jnp.zeros(windows.own.shape, jnp.float32)
    first = flat[0], flat, flat
    temperatures = jnp.geomspace(*_TEMPERATURES, _ASCENT_STEPS, dtype=jnp.float32)
    (best, _), _ = lax.scan(step, (first, optimiser.init(first)), temperatures)
    rise, split, server_split = prices(tuple(part.astype(level_j.dtype) for part in best))
    return price_bound_j(problem, jnp.log(level_j) + rise, split, server_split)
