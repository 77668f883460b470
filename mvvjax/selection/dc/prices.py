"""The multipliers of Problems 7 and 9, which give their gradient in y. docs/algorithms.md derives the steps.

A pair's price is its rate multiplier times the view's rate: what one more unit of its y costs in transmission. The
channel limits each view's prices, since no view may be worth more than the time that it takes.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from mvvjax.jaxtools.products import largest, matmul, quotient
from mvvjax.radio.streams import Filling, Streams
from mvvjax.selection.dc.cell import RANGE, Carried, CarriedScalar, PerEntry, RelaxedCell
from mvvjax.shapes import Count, NumPyOrJax, PerView, Scalar, SentByState

# An unused view keeps this share of the time and of y, so that its prices stay those of starting to send it.
_LEAST_SHARE = 1e-4
_STEPS_TO_SETTLE = 50
# A group gets less than its users would each. So under a highest MCS, a restart that lowers its limits lowers its rates
# too, by this power of that factor.
_RATE_BIAS = 0.25


class PriceRule(NamedTuple):
    step: Scalar
    steps_per_look: Count  # between two looks at the channel, which are costly, its tangent stands for it


class Tangent(NamedTuple):
    """What a look at the channel found, in the radio's unit."""

    power: Float[NumPyOrJax, "*runs N S"]
    supply: Carried  # the y that a whole slot of the view carries to the user
    stiffness: Carried  # how fast the pair's supply, in the view's present time, rises with its own price
    worth: Float[NumPyOrJax, "*runs N"]  # of a whole slot, in power and time: the sum of price times supply
    view_cost: CarriedScalar  # of sending one more view
    spent: CarriedScalar  # by these powers, in the views' present time
    bought: CarriedScalar  # what that time is worth

    def transmit(self, price: PerEntry, y: PerEntry) -> Scalar:
        """An estimate of the least energy for y. That grows about exponentially with the rates."""
        growth = quotient((price * y).sum() - self.bought, self.spent)
        return self.spent * jnp.exp(jnp.minimum(growth, math.log(RANGE)))


def first_look(cell: RelaxedCell, y: PerEntry) -> tuple[PerEntry, Tangent]:
    """Prices of about the radio's unit, and no knowledge of the channel."""
    price = cell.required_nats * shares_of(cell, y)
    power, zero = jnp.zeros((len(cell.view_cost), len(cell.probability)), y.dtype), jnp.zeros((), y.dtype)
    return price, Tangent(power, jnp.ones_like(y), jnp.zeros_like(y), power[:, 0], zero, zero, zero)


def shares_of(cell: RelaxedCell, y: PerEntry) -> PerEntry:
    weight = jnp.where(cell.windows.any, y + _LEAST_SHARE, 0)
    return quotient(weight, cell.spread(cell.total(weight)))


def stepped_prices(
    cell: RelaxedCell,
    rule: PriceRule,
    count: Count,
    limit_share: Scalar,
    y: PerEntry,
    ahead: PerEntry,
    price: PerEntry,
    tangent: Tangent,
) -> tuple[PerEntry, Tangent]:
    """The prices climb towards those of the y that lies `ahead`. `count` is of all the steps so far."""

    def look(price: PerEntry, tangent: Tangent) -> tuple[PerEntry, Tangent]:
        # The usual diminishing smoothing, under which the steps converge to the problem with none.
        heat = lax.rsqrt((count + rule.steps_per_look).astype(y.dtype))
        return _look_at_channel(cell, limit_share, y, price, tangent, heat, rule.step)

    price, tangent = lax.cond(count % rule.steps_per_look == 0, look, lambda *same: same, price, tangent)
    # No longer than the channel's curvature allows until the next look.
    length = rule.step * user_scales(price, tangent)
    length = length / (1 + rule.steps_per_look.astype(y.dtype) * tangent.stiffness * length)
    return ascended(cell, price, ahead, length, tangent.supply, tangent.worth), tangent


def _look_at_channel(
    cell: RelaxedCell, limit_share: Scalar, y: PerEntry, price: PerEntry, last: Tangent, heat: Scalar, step: Scalar
) -> tuple[PerEntry, Tangent]:
    """Solves Problem 5 for these prices, and scales each view's towards those at which the views just fill the slot.

    The states are shared by a softmax of the views' values, whose width is `heat` times their mean.
    """
    streams, multipliers = cell.streams(limit_share), (price / cell.required_nats).ravel()
    level = streams.groups.total(multipliers)
    # With no power at all, a view would not learn what it could carry.
    least = streams.limit.clipped((heat / 4 * jnp.minimum(cell.required_nats.mean(), 1) * level)[:, None])
    power = jnp.maximum(streams.best_power(multipliers, last.power, 1), least)
    filling, demand = _filling(cell, streams, multipliers, power, limit_share), cell.total(price * y)
    if cell.leaving:
        demand += _LEAST_SHARE * cell.total(price)  # so that prices still fall when everybody is left out
    held, _ = _time_shares(cell, demand, cell.total(price * last.supply))
    time_price = jnp.abs(matmul(held, streams.mean(filling.value)))
    if cell.on_air is not None:
        time_price = jnp.maximum(quotient(time_price, held.sum()), cell.on_air)
    width = heat * time_price + RANGE**-2
    sleep = None if cell.on_air is None else cell.on_air / width
    where, excess = _states_of_views(streams, filling.value / width, held, level > 0, sleep)

    def mean(weight: SentByState, per_pair: jax.Array) -> PerEntry:
        return matmul(streams.groups.spread(weight) * per_pair, jnp.ones_like(streams.probability)).reshape(y.shape)

    nats = mean(where, filling.nats)
    variance = jnp.maximum(mean(where, filling.nats**2) - nats**2, 0)
    supply = nats / cell.required_nats
    worth = cell.total(price * supply)
    spent = matmul(held, (where * filling.power).sum(axis=1) + (0 if cell.on_air is None else cell.on_air))

    # A Newton step on the price of time, for the load, and one on each level, for its view's value.
    time, load = _time_shares(cell, demand, worth)
    per_price = quotient(quotient(level, worth), worth)
    rise = jnp.clip(step * quotient(jnp.log(load), matmul(time, per_price)), -time_price, time_price)
    rise = jnp.maximum(rise - width * excess, -jnp.abs((where * filling.value).sum(axis=1)) / 2)
    factor = _level_factor(quotient(rise, level), quotient(worth, level))
    factor = quotient(jnp.clip(factor * level, 1 / RANGE, RANGE), level)
    price, worth = price * cell.spread(factor), worth * factor
    stiffness = variance / width * cell.spread(time) / cell.required_nats**2
    return price, Tangent(power, supply, stiffness, worth, matmul(time, cell.total(price)), spent, matmul(held, worth))


def _filling(
    cell: RelaxedCell, streams: Streams, multipliers: jax.Array, power: SentByState, limit_share: Scalar
) -> Filling:
    """Under a highest MCS, a view's power stops where its users' harmonic mean gain would reach that."""
    if not cell.limit.caps_rate:
        return streams.fill(multipliers, power)
    groups = streams.groups
    loss = groups.weighted_total(multipliers, quotient(jnp.ones_like(streams.gain), streams.gain))
    power = cell.limit.for_gains(quotient(groups.total(multipliers)[:, None], loss)).clipped(power)
    filling = streams.fill(multipliers, power)
    nats = cell.limit.capped(filling.nats) * limit_share**_RATE_BIAS
    return filling._replace(nats=nats, value=groups.weighted_total(multipliers, nats) - power)


def _time_shares(cell: RelaxedCell, demand: PerView, worth: PerView) -> tuple[PerView, Scalar]:
    """The views' shares of the slot, and the slots that they and any sleep need. None counts for more than two."""
    needed = jnp.where(demand < 2 * worth, quotient(demand, worth), 2 * jnp.sign(demand))
    load = needed.sum() + _LEAST_SHARE
    load = load if cell.on_air is None else jnp.maximum(load, 1)
    return needed / load, load


def _states_of_views(
    streams: Streams, value: SentByState, time: PerView, is_usable: NumPyOrJax, sleep: Scalar | None
) -> tuple[SentByState, PerView]:
    """How each view's time falls on the states, and the logarithm of the time that it wins over what it has.

    Sleep has the rest of the time, and its value is the power on the air that it saves.
    """
    value = jnp.where(is_usable[:, None], value, -RANGE)
    offered = jax.nn.logsumexp(value + jnp.log(time + _LEAST_SHARE)[:, None], axis=0)
    if sleep is not None:
        offered = jnp.logaddexp(offered, sleep + jnp.log(jnp.maximum(1 - time.sum(), _LEAST_SHARE)))
    tilt = value - offered
    tilt += jnp.log(streams.probability + RANGE**-2)
    return jax.nn.softmax(tilt, axis=1), jax.nn.logsumexp(tilt, axis=1)


def _level_factor(rise: PerView, nats: PerView) -> PerView:
    """Adds `rise` levels to a view's value, whose slope in the level's logarithm is its `nats`.

    The curvature is at most 1 more. It keeps a view with hardly any rate from leaping.
    """
    root = jnp.sqrt(nats * nats + 2 * jnp.maximum(rise, 0) * (nats + 1) + RANGE**-2)
    return jnp.exp(jnp.clip(2 * rise / (nats + root), -1, 1))


def user_scales(price: PerEntry, tangent: Tangent) -> jax.Array:
    """[K, 1], what a view costs each user. A weak user's price moves in longer steps, and its y in shorter ones."""
    return jnp.maximum(largest(price, 1), tangent.view_cost / len(price))[:, None]


def ascended(
    cell: RelaxedCell, price: PerEntry, y: PerEntry, length: NumPyOrJax, supply: NumPyOrJax, worth: NumPyOrJax
) -> PerEntry:
    """Moves each view's prices towards the users whose y it serves worst, such that price x supply sums to `worth`.

    It projects on a simplex, after two guesses of the prices that stay positive. With one, the steps can cycle.
    """
    time = quotient(cell.total(price * y), cell.total(price * supply))
    point, direction = price + length * y, length * supply
    for _ in range(2):
        stays = jnp.where(cell.windows.any & (point > direction * cell.spread(time)), supply, 0)
        time = quotient(cell.total(stays * point) - worth, cell.total(stays * direction))
    return jnp.where(cell.windows.any, jnp.maximum(point - direction * cell.spread(time), 0), 0)


def settled_transmit(
    cell: RelaxedCell, rule: PriceRule, steps: int, y: PerEntry, price: PerEntry, tangent: Tangent
) -> Scalar:
    """The estimate of the transmit energy after so many `steps`, once the prices have had time to catch up with y."""

    def step(carried: tuple[PerEntry, Tangent], count: Count) -> tuple[tuple[PerEntry, Tangent], None]:
        return stepped_prices(cell, rule, count, jnp.ones((), y.dtype), y, y, *carried), None

    counts = steps + jnp.arange(_STEPS_TO_SETTLE, dtype=jnp.int32)
    (price, tangent), _ = lax.scan(jax.checkpoint(step, prevent_cse=False), (price, tangent), counts)
    return tangent.transmit(price, y)
