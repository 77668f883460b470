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

from mvvjax.jaxtools.cholesky import cholesky
from mvvjax.jaxtools.failures import failure_flag
from mvvjax.jaxtools.floats import pack, unpack
from mvvjax.jaxtools.primitive import call_in, solve_in
from mvvjax.jaxtools.products import matmul, quotient
from mvvjax.model.errors import InputError
from mvvjax.model.memory import check_fits
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import SoftSelection
from mvvjax.model.status import Status
from mvvjax.radio import capacity
from mvvjax.radio.groups import groups_of
from mvvjax.radio.streams import Filling, Streams
from mvvjax.selection.bounds.priced import cheapest_choices, soft_least
from mvvjax.selection.menus.line import Windows
from mvvjax.selection.problem import SelectionProblem

# Users times views. The Hessian has twice as many rows.
_MOST_PAIRS = 2000
# How many [pairs, states] and [pairs, pairs] arrays a step holds at its peak.
_TABLES, _MATRICES = 32, 24
# Keeps prices positive, as a share of the temperature.
_BARRIER = 0.01
# A step goes at most this far to a bound, and is halved until it gains this share of its predicted gain.
_STEP_FRACTION, _LEAST_LENGTH, _ENOUGH_GAIN = 0.9, 1e-9, 0.1
# The temperature halves once a step is to gain less than this share of it.
_NEAR_THE_TOP = 0.1
# Few relaxed optima send more than this many views' worth.
_TYPICAL_VIEWS = 3
_MOST_STEPS = 400
# The gain that the last Newton step predicted, over the temperature. The step after it squares the error.
_SETTLED = 1e-10


class _Dual(NamedTuple):
    """In units of a typical view's cost. Prices are [2, K * N]: multipliers, then parts of the synthesis energy."""

    streams: Streams
    required_nats: jax.Array  # 0 for a pair that cannot be used
    windows: Windows
    view_cost: jax.Array
    user_cost: jax.Array
    unserved: jax.Array | None

    @property
    def used(self) -> jax.Array:
        return self.required_nats > 0


def _dual_of(problem: SelectionProblem) -> _Dual:
    link, menus, windows = problem.link, problem.menus, problem.menus.windows()
    (users, size), gain = menus.shape, link.gain_per_w / link.slot_s
    # A smooth guess at the cost of one more view, so that the temperature moves smoothly with the inputs.
    nats = link.required_nats(menus.typical_rate_bps)
    views = min(users, menus.grid.cameras - 1, _TYPICAL_VIEWS)
    is_present = menus.is_present
    snr_per_j = jnp.where(is_present, matmul(gain, link.probabilities), 1)
    transmit_j = nats * jnp.exp(nats * views) / snr_per_j
    if link.on_air_w is not None:
        on_air_j = link.energy_j(link.slot_s, 0.0)
        transmit_j += on_air_j * nats / (nats * views + capacity.nats_at(on_air_j, snr_per_j))
    by_user_j = jnp.where(is_present, transmit_j + menus.user_cost_j / 2, 0)
    unit_j = quotient(by_user_j.sum(), is_present.sum(dtype=gain.dtype)) + menus.server_synthesis_j / 2
    unit_j = jnp.where(unit_j > 0, unit_j, 1)
    groups = groups_of(jnp.tile(jnp.arange(size), users), windows.any.ravel(), size, gain.dtype)
    limit = link.limit.in_units(unit_j / link.slot_s)
    on_air = link.on_air_in(unit_j / link.slot_s)
    streams = Streams(groups, jnp.repeat(gain * unit_j, size, axis=0), link.probabilities, limit, on_air)
    required_nats = (link.required_nats(menus.rate_bps) * windows.any).ravel()
    unserved = None
    if menus.may_leave_out:
        unserved = jnp.where(menus.must_serve, jnp.inf, jnp.where(menus.must_serve, 0, menus.unserved_j) / unit_j)
    return _Dual(streams, required_nats, windows, menus.view_cost_j / unit_j, menus.user_cost_j / unit_j, unserved)


def _users_pay(dual: _Dual, price: jax.Array, temperature: jax.Array) -> jax.Array:
    price = price.reshape(dual.windows.own.shape)
    return cheapest_choices(
        dual.windows, price, dual.user_cost, dual.unserved, partial(soft_least, temperature=temperature)
    )


def _selection_part(dual: _Dual, prices: jax.Array, temperature: jax.Array) -> jax.Array:
    """The terms that do not depend on the channel. Unusable pairs are held at a price of 1."""
    used = dual.used
    unpaid = dual.view_cost - dual.streams.groups.total(prices[1])
    barrier = _BARRIER * temperature * (jnp.log(prices) - ~used * prices).sum()
    paid = _users_pay(dual, dual.required_nats * prices[0] + used * prices[1], temperature)
    # The server sends exp(-unpaid / temperature) of a view. Capping that at 1 would let a forced view's price run away.
    return paid - temperature * jnp.exp(-unpaid / temperature).sum() + barrier


def _filling(streams: Streams, multipliers: jax.Array) -> Filling:
    return streams.fill(multipliers, streams.differentiable_power(multipliers))


def _offers(streams: Streams, filling: Filling) -> jax.Array:
    """What each view would give for a slot. With power on the air, sleep comes last and gives nothing."""
    return filling.value if streams.on_air is None else jnp.pad(filling.value, ((0, 1), (0, 0)))


def _shares(streams: Streams, filling: Filling, temperature: jax.Array) -> jax.Array:
    return jax.nn.softmax(_offers(streams, filling) / temperature, axis=0)[: len(filling.value)]


def _value(dual: _Dual, prices: jax.Array, temperature: jax.Array) -> jax.Array:
    time_price = -soft_least(-_offers(dual.streams, _filling(dual.streams, prices[0])).T, temperature)
    return _selection_part(dual, prices, temperature) - dual.streams.mean(time_price)


def _gradient(dual: _Dual, prices: jax.Array, temperature: jax.Array) -> jax.Array:
    streams, filling = dual.streams, _filling(dual.streams, prices[0])
    rate = streams.mean(streams.groups.spread(_shares(streams, filling, temperature)) * filling.nats)
    return jax.grad(_selection_part, 1)(dual, prices, temperature).at[0].add(-rate * dual.used)


def _factor(dual: _Dual, prices: jax.Array, temperature: jax.Array) -> jax.Array:
    """The Cholesky factor of minus the Hessian."""
    streams, filling = dual.streams, _filling(dual.streams, prices[0])
    share = _shares(streams, filling, temperature)
    of_channel = streams.softmax_rate_matrix(prices[0], filling, share, temperature) * (dual.used[:, None] & dual.used)
    of_selection = jax.hessian(_selection_part, 1)(dual, prices, temperature).reshape(prices.size, -1)
    return cholesky(
        block_diag(of_channel + jnp.diag(streams.rounding * jnp.diag(of_channel)), 0 * of_channel) - of_selection
    )


def _newton_step(factor: jax.Array, gradient: jax.Array) -> jax.Array:
    return cho_solve((factor, True), gradient.ravel()).reshape(gradient.shape)


def _maximise(problem: SelectionProblem, coolest: jax.Array, valid: jax.Array) -> tuple[Any, jax.Array]:
    """Damped Newton steps, cooling from a temperature of 1 whenever the top is near."""
    dual = _dual_of(problem)

    def iterate(state: Any) -> Any:
        prices, temperature, _, steps = state
        gradient = _gradient(dual, prices, temperature)
        change = _newton_step(_factor(dual, prices, temperature), gradient)
        gain = (gradient * change).sum()
        before = _value(dual, prices, temperature)

        def overshoots(length: jax.Array) -> jax.Array:
            enough = before + _ENOUGH_GAIN * length * gain - 1e-13 * jnp.abs(before)
            return ~(_value(dual, prices + length * change, temperature) >= enough) & (length > _LEAST_LENGTH)

        length = lax.while_loop(
            overshoots,
            lambda length: length / 2,
            _STEP_FRACTION / jnp.maximum((-change / prices).max(), _STEP_FRACTION),
        )
        cooler = jnp.where(gain < _NEAR_THE_TOP * temperature, jnp.maximum(temperature / 2, coolest), temperature)
        return (
            prices + length * change,
            cooler,
            jnp.where(temperature > coolest, 0 * gain + 1, gain / temperature),
            steps + 1,
        )

    first = (
        jnp.where(dual.used, 1 / len(dual.user_cost), 1) * jnp.ones((2, 1)),
        jnp.maximum(coolest, 1),
        valid * jnp.ones(()),
        0,
    )
    prices, _, error, _ = lax.while_loop(lambda state: (state[2] > _SETTLED) & (state[3] < _MOST_STEPS), iterate, first)
    code = jnp.select([~valid, error <= _SETTLED], [Status.INVALID_INPUT, Status.FEASIBLE], Status.NOT_CONVERGED)
    # The step after a settled one squares the error, and the derivatives take these prices for the very top.
    prices += _newton_step(_factor(dual, prices, coolest), _gradient(dual, prices, coolest))
    return pack(prices), code.astype(jnp.int32)


@jax.custom_jvp
def _top(dual: _Dual, temperature: jax.Array, prices: jax.Array) -> jax.Array:
    """`prices`, differentiated implicitly through the gradient that is zero there."""
    return prices


@_top.defjvp
def _top_rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
    # Through the rule again, so that higher derivatives see the prices and the Hessian move.
    prices = _top(*primals)
    _, push = jax.jvp(lambda dual, temperature: _gradient(dual, prices, temperature), primals[:2], tangents[:2])
    return prices, _newton_step(_factor(primals[0], prices, primals[1]), push)


def _choose(problem: SelectionProblem, coolest: jax.Array, packed: Any, code: jax.Array) -> jax.Array:
    ok = code == Status.FEASIBLE
    menus = problem.menus
    costs_j = menus.server_synthesis_j, menus.user_cost_j, menus.unserved_j
    flag = failure_flag(~ok, (problem.link, menus.rate_bps, costs_j, coolest))
    inputs = problem, coolest, unpack(packed)
    problem, temperature, prices = jax.tree.map(lambda leaf: jnp.where(ok, leaf, jnp.ones_like(leaf)), inputs)
    dual = _dual_of(problem)
    prices = _top(dual, temperature, prices)
    y = jax.grad(_users_pay, 1)(dual, dual.required_nats * prices[0] + dual.used * prices[1], temperature)
    return jnp.where(ok, y.reshape(dual.windows.own.shape), 0) + flag


def check_soft_fits(scenario: Scenario) -> None:
    pairs, states = scenario.users * scenario.grid.size, len(scenario.channel.gains)
    if pairs > _MOST_PAIRS:
        raise InputError(f"soft_select: users times views is {pairs:,}, over {_MOST_PAIRS:,}")
    work = f"{pairs:,} (user, view) pairs in {states:,} states"
    check_fits(8 * pairs * (_TABLES * states + _MATRICES * pairs), "channel.samples", work, "use fewer channel states")


def soft_selection(problem: SelectionProblem, coolest: jax.Array, valid: jax.Array) -> SoftSelection:
    packed, code = solve_in("float64", _maximise, problem, coolest, valid)
    return SoftSelection(code, call_in("float64", _choose, problem, coolest, packed, code))
