"""The Lagrangian bound on the energy of every selection, from a price on each (user, view) pair."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.allocation.pairs import nats_per_bps
from mvvjax.allocation.water_filling import Groups, best_power, fill, matmul
from mvvjax.selection.cell import Cell
from mvvjax.selection.projection import Windows
from mvvjax.selection.surrogate import surrogate_of, value_per_level, view_gains

_ASCENT_STATES = 4096
_ASCENT_STEPS = 1500


def soft_least(values: jax.Array, blur: jax.Array) -> jax.Array:
    return -blur * jax.nn.logsumexp(-values / blur, axis=-1)


def cheapest_choices(
    windows: Windows, price: jax.Array, user_cost: jax.Array, least: Callable[[jax.Array], jax.Array]
) -> jax.Array:
    """What the users pay in all, if each takes its cheapest choice. `least` reduces the last axis."""
    # Finite, so that a smooth `least` has derivatives where a user has no choice.
    barred = lax.stop_gradient(1e6 * (price.max() + user_cost.max()))
    left, right = (jnp.where(side, price, barred) for side in (windows.left, windows.right))
    own = (price * windows.own).sum(axis=1)
    return least(jnp.stack([own, least(left) + least(right) + user_cost], axis=1)).sum()


def price_bound_j(cell: Cell, log_level_j: jax.Array, split: jax.Array, server_split: jax.Array) -> jax.Array:
    """Valid for any water levels [N] and any shares [K, N] of each view's level and of its synthesis energy."""
    link = cell.link
    gain = link.gains.T / (link.noise_w * link.slot_s)
    multipliers = split * jnp.exp(log_level_j)
    one_view = Groups(jnp.zeros(len(gain), jnp.int32), jnp.ones((1, len(gain)), gain.dtype))

    def outbid(price_j: jax.Array, column: jax.Array) -> tuple[jax.Array, None]:
        power = best_power(one_view, column, gain, jnp.full_like(price_j, column.sum())[None], 4)
        return jnp.maximum(price_j, fill(one_view, column, gain, power).value_bound[0]), None

    # View by view, so that memory holds users x states.
    time_price_j, _ = lax.scan(outbid, jnp.zeros_like(link.probabilities), multipliers.T)
    server_split = server_split / jnp.maximum(server_split.sum(axis=0), 1)
    price_j = link.rate_bps * nats_per_bps(link) * multipliers + cell.view_cost_j * server_split
    paid_j = cheapest_choices(Windows(*cell.windows()), price_j, cell.user_cost_j, partial(jnp.min, axis=-1))
    bound_j = paid_j * (1 - 1e3 * jnp.finfo(gain.dtype).eps) - matmul(time_price_j, link.probabilities)
    return jnp.where(jnp.isfinite(bound_j), jnp.maximum(bound_j, 0), 0)


def ascended_bound_j(cell: Cell, level_j: jax.Array) -> jax.Array:
    """The bound at nearly the best prices, which Adam finds on a smoothed surrogate. `level_j` is a typical level."""
    import optax

    model, windows = (
        surrogate_of(cell.link, _ASCENT_STATES, jax.random.key(0, impl="threefry2x32")),
        Windows(*cell.windows()),
    )
    log_level = (jnp.log(level_j) - model.log_unit_j).astype(jnp.float32)
    view_cost, user_cost = ((cost_j / level_j).astype(jnp.float32) for cost_j in (cell.view_cost_j, cell.user_cost_j))

    def prices(variables: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        """Each level's rise, which needs finer steps than the rest, and the two tables of shares."""
        shares = (jax.nn.softmax(jnp.where(windows.any, logits, -1e9), axis=0) for logits in variables[1:])
        return variables[0] / 10, *(share * windows.any for share in shares)

    def loss(variables: tuple[jax.Array, ...], blur: jax.Array) -> jax.Array:
        rise, split, server_split = prices(variables)
        nats = jnp.maximum(log_level + rise[:, None] + view_gains(model, split), 0)
        time_price = -soft_least(-jnp.exp(rise) * value_per_level(nats).T, blur)
        price = model.need * jnp.exp(rise) * split + view_cost * server_split
        paid = cheapest_choices(windows, price, user_cost, partial(soft_least, blur=blur * 5 / len(split)))
        return matmul(time_price, model.probability) - paid

    optimiser = optax.adam(optax.exponential_decay(0.2, _ASCENT_STEPS, 0.05), b2=0.99)

    def step(state: tuple, blur: jax.Array) -> tuple[tuple, None]:
        variables, memory = state
        updates, memory = optimiser.update(jax.grad(loss)(variables, blur), memory)
        return (optax.apply_updates(variables, updates), memory), None

    flat = jnp.zeros(windows.own.shape, jnp.float32)
    first = flat[0], flat, flat
    blurs = jnp.geomspace(0.2, 0.005, _ASCENT_STEPS, dtype=jnp.float32)
    (best, _), _ = lax.scan(step, (first, optimiser.init(first)), blurs)
    rise, split, server_split = prices(tuple(part.astype(level_j.dtype) for part in best))
    return price_bound_j(cell, jnp.log(level_j) + rise, split, server_split)
