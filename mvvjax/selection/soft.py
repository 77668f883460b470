"""A differentiable selection: Problem 7 with no penalty, smoothed, and solved through its dual.

Each usable (user, view) pair has two prices: the multiplier of its rate, and its part of the view's synthesis energy.
Every minimum and maximum in the dual is made soft, so the dual is smooth and strictly concave. Newton's method finds
its top, y is the users' soft choice at those prices, and the derivatives come from the same Hessian.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import block_diag, cho_solve

from mvvjax.allocation.derivatives import failure_flag
from mvvjax.allocation.newton_system import linearise
from mvvjax.allocation.pairs import nats_per_bps
from mvvjax.allocation.problem import Point, Problem
from mvvjax.allocation.traced import is_valid_link
from mvvjax.allocation.water_filling import Filling, Groups, best_power, fill, matmul, settled_power
from mvvjax.jaxtools.floats import pack, unpack
from mvvjax.jaxtools.primitive import call_in, solve_in
from mvvjax.model.solution import SoftSelection
from mvvjax.model.status import Status
from mvvjax.selection.cell import Cell
from mvvjax.selection.price_bound import cheapest_choices, soft_least
from mvvjax.selection.projection import Windows

# Users times views. The Hessian has twice as many rows.
MOST_PAIRS = 2000
_BARRIER = 0.01
_MOST_STEPS = 400
# The gain that the last Newton step promised, over the blur. The step after it squares the error.
_SETTLED = 1e-10


class _Dual(NamedTuple):
    """In units of a typical view's cost. Prices are [2, K * N]: multipliers, then parts of the synthesis energy."""

    problem: Problem
    windows: Windows
    view_cost: jax.Array
    user_cost: jax.Array


def _dual_of(cell: Cell) -> _Dual:
    link, windows = cell.link, Windows(*cell.windows())
    users, size = windows.own.shape
    need = link.rate_bps * nats_per_bps(link)
    gain = link.gains.T / (link.noise_w * link.slot_s)
    # A smooth guess at the cost of one more view, so that the temperature moves smoothly with the inputs.
    transmit_j = need * jnp.exp(need * min(users, cell.grid.cameras - 1, 3)) / matmul(gain, link.probabilities)
    unit_j = transmit_j.mean() + (cell.server_synthesis_j + cell.user_cost_j.mean()) / 2
    view, usable = jnp.tile(jnp.arange(size), users), windows.any.ravel()
    groups = Groups(view, ((view == jnp.arange(size)[:, None]) & usable).astype(gain.dtype))
    problem = Problem(jnp.repeat(gain * unit_j, size, axis=0), link.probabilities, need * usable, groups)
    return _Dual(problem, windows, cell.view_cost_j / unit_j, cell.user_cost_j / unit_j)


def _users_pay(dual: _Dual, price: jax.Array, blur: jax.Array) -> jax.Array:
    price = price.reshape(dual.windows.own.shape)
    return cheapest_choices(dual.windows, price, dual.user_cost, partial(soft_least, blur=blur))


def _selection_part(dual: _Dual, prices: jax.Array, blur: jax.Array) -> jax.Array:
    """The terms that do not depend on the channel. Unusable pairs are held at a price of 1."""
    used = dual.problem.used
    unpaid = dual.view_cost - dual.problem.groups.total(prices[1])
    barrier = _BARRIER * blur * (jnp.log(prices) - ~used * prices).sum()
    paid = _users_pay(dual, dual.problem.need * prices[0] + used * prices[1], blur)
    # The server sends exp(-unpaid / blur) of a view. Capping that at 1 would let a forced view's price run away.
    return paid - blur * jnp.exp(-unpaid / blur).sum() + barrier


def _filling(problem: Problem, multipliers: jax.Array) -> Filling:
    groups = problem.groups
    level = groups.total(multipliers)[:, None] * jnp.ones_like(problem.probability)
    power = best_power(*lax.stop_gradient((groups, multipliers, problem.gain, level)), 7)
    return fill(groups, multipliers, problem.gain, settled_power(groups, multipliers, problem.gain, power))


def _value(dual: _Dual, prices: jax.Array, blur: jax.Array) -> jax.Array:
    time_price = -soft_least(-_filling(dual.problem, prices[0]).value.T, blur)
    return _selection_part(dual, prices, blur) - dual.problem.mean(time_price)


def _gradient(dual: _Dual, prices: jax.Array, blur: jax.Array) -> jax.Array:
    problem, filling = dual.problem, _filling(dual.problem, prices[0])
    rate = problem.mean(problem.groups.spread(jax.nn.softmax(filling.value / blur, axis=0)) * filling.nats)
    return jax.grad(_selection_part, 1)(dual, prices, blur).at[0].add(-rate * problem.used)


def _factor(dual: _Dual, prices: jax.Array, blur: jax.Array) -> jax.Array:
    """The Cholesky factor of minus the Hessian."""
    problem, filling = dual.problem, _filling(dual.problem, prices[0])
    share = jax.nn.softmax(filling.value / blur, axis=0)
    point = Point(prices[0], 1e-12 * problem.need, share, jnp.full_like(share, blur), filling.power, 0 * share)
    of_channel = linearise(problem, point, filling).matrix * (problem.used[:, None] & problem.used)
    of_selection = jax.hessian(_selection_part, 1)(dual, prices, blur).reshape(prices.size, -1)
    return jnp.linalg.cholesky(block_diag(of_channel, 0 * of_channel) - of_selection)


def _newton_step(factor: jax.Array, gradient: jax.Array) -> jax.Array:
    return cho_solve((factor, True), gradient.ravel()).reshape(gradient.shape)


def _maximise(cell: Cell, temperature: jax.Array, valid: jax.Array) -> tuple[Any, jax.Array]:
    """Damped Newton steps, cooling from a blur of 1 whenever the top is near."""
    dual = _dual_of(cell)
    valid &= is_valid_link(cell.link) & (temperature > 0) & (temperature < jnp.inf)

    def iterate(state: Any) -> Any:
        prices, blur, _, steps = state
        gradient = _gradient(dual, prices, blur)
        change = _newton_step(_factor(dual, prices, blur), gradient)
        gain = (gradient * change).sum()
        before = _value(dual, prices, blur)

        def overshoots(length: jax.Array) -> jax.Array:
            enough = before + 0.1 * length * gain - 1e-13 * jnp.abs(before)
            return ~(_value(dual, prices + length * change, blur) >= enough) & (length > 1e-9)

        length = lax.while_loop(overshoots, lambda length: length / 2, 0.9 / jnp.maximum((-change / prices).max(), 0.9))
        cooler = jnp.where(gain < 0.1 * blur, jnp.maximum(blur / 2, temperature), blur)
        return prices + length * change, cooler, jnp.where(blur > temperature, 0 * gain + 1, gain / blur), steps + 1

    first = (
        jnp.where(dual.problem.used, 1 / len(dual.user_cost), 1) * jnp.ones((2, 1)),
        jnp.maximum(temperature, 1),
        valid * jnp.ones(()),
        0,
    )
    prices, _, error, _ = lax.while_loop(lambda state: (state[2] > _SETTLED) & (state[3] < _MOST_STEPS), iterate, first)
    code = jnp.select([~valid, error <= _SETTLED], [Status.INVALID_INPUT, Status.FEASIBLE], Status.NOT_CONVERGED)
    # The step after a settled one squares the error, and the derivatives take these prices for the very top.
    prices += _newton_step(_factor(dual, prices, temperature), _gradient(dual, prices, temperature))
    return pack(prices), code.astype(jnp.int32)


@jax.custom_jvp
def _top(dual: _Dual, blur: jax.Array, prices: jax.Array) -> jax.Array:
    """`prices`, differentiated implicitly through the gradient that is zero there."""
    return prices


@_top.defjvp
def _top_rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
    # Through the rule again, so that higher derivatives see the prices and the Hessian move.
    prices = _top(*primals)
    _, push = jax.jvp(lambda dual, blur: _gradient(dual, prices, blur), primals[:2], tangents[:2])
    return prices, _newton_step(_factor(primals[0], prices, primals[1]), push)


def _choose(cell: Cell, temperature: jax.Array, packed: Any, code: jax.Array) -> jax.Array:
    ok = code == Status.FEASIBLE
    flag = failure_flag(~ok, (cell.link, cell.server_synthesis_j, cell.user_cost_j, temperature))
    inputs = cell, temperature, unpack(packed)
    cell, blur, prices = jax.tree.map(lambda leaf: jnp.where(ok, leaf, jnp.ones_like(leaf)), inputs)
    dual = _dual_of(cell)
    prices = _top(dual, blur, prices)
    y = jax.grad(_users_pay, 1)(dual, dual.problem.need * prices[0] + dual.problem.used * prices[1], blur)
    return jnp.where(ok, y.reshape(dual.windows.own.shape), 0) + flag


def soft_selection(cell: Cell, temperature: jax.Array, valid: jax.Array) -> SoftSelection:
    packed, code = solve_in("float64", _maximise, cell, temperature, valid)
    return SoftSelection(code, call_in("float64", _choose, cell, temperature, packed, code))
