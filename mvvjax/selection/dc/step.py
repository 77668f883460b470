"""One step of one restart: the multipliers climb, and then y takes a projected-gradient step on the Lagrangian."""

import math
from typing import NamedTuple

import jax.numpy as jnp

from mvvjax.jaxtools.products import largest, quotient
from mvvjax.selection.dc.cell import Carried, CarriedScalar, PerEntry, RelaxedCell
from mvvjax.selection.dc.prices import PriceRule, Tangent, ascended, first_look, shares_of, stepped_prices, user_scales
from mvvjax.selection.dc.projection import LeftOut, project
from mvvjax.selection.dc.quality import loss_gradient
from mvvjax.selection.menus.fractional import left_out_share
from mvvjax.shapes import Count, Flag, Flags, Scalar

# Utility then weighs under a thousandth of the energy. A higher price would only be slower to fall again.
_MOST_LOG_BUDGET_PRICE = 7.0


class Bias(NamedTuple):
    """How a restart's problem differs from the paper's."""

    view_weight: Carried  # on each view's transmission and synthesis
    limit_share: CarriedScalar  # of the peak power and of the server's budget
    is_papers: Flags  # the relaxation of utility
    penalty_weight: CarriedScalar  # 0 in the run that seeks a bound


class Stage(NamedTuple):
    penalty: Scalar
    step_size: Scalar
    prices: PriceRule


class State(NamedTuple):
    y: Carried
    previous: Carried
    anchor: Carried  # the y at which this stage's penalty is linearised
    price: Carried
    tangent: Tangent
    synthesis_share: Carried  # each user's, of a view's synthesis at the server
    loss_weight: Carried
    log_budget_price: CarriedScalar  # of 1 plus the price of one more view, in the unit of utility


def first_state(cell: RelaxedCell, point: PerEntry) -> State:
    left_out = cell.leaving and LeftOut(cell.leaving.is_allowed, left_out_share(point, cell.windows))
    y = project(point, cell.windows, jnp.ones_like(point), left_out)
    return State(y, y, y, *first_look(cell, y), shares_of(cell, y), jnp.zeros_like(y), jnp.zeros((), y.dtype))


def penalty_unit(cell: RelaxedCell, state: State) -> Scalar:
    """The weight on P(y) that a penalty of 1 stands for: what one more view costs, in the objective's own unit."""
    return _view_cost(cell, state) if cell.quality is None else jnp.exp(state.log_budget_price)


def _view_cost(cell: RelaxedCell, state: State) -> Scalar:
    """Its transmission, and one synthesis."""
    return cell.radio_unit * state.tangent.view_cost + largest(cell.view_cost, 0)


def take_step(cell: RelaxedCell, stage: Stage, count: Count, begins_stage: Flag, bias: Bias, state: State) -> State:
    """`count` is of all the steps so far."""
    y, step = state.y, stage.prices.step
    # Multipliers that answer the next y, and not the last, stop the two from circling each other.
    ahead = 2 * y - state.previous
    price, tangent = stepped_prices(cell, stage.prices, count, bias.limit_share, y, ahead, state.price, state.tangent)
    state = state._replace(
        previous=y,
        anchor=jnp.where(begins_stage, y, state.anchor),
        price=price,
        tangent=tangent,
        synthesis_share=ascended(cell, state.synthesis_share, ahead, step, jnp.ones_like(y), 1.0),
    )
    unit, synthesis = _view_cost(cell, state), cell.spread(cell.view_cost) * state.synthesis_share
    gradient = bias.view_weight * (cell.radio_unit * price + synthesis)
    gradient = quotient(gradient - jnp.where(cell.windows.own, cell.user_cost[:, None], 0), unit)
    scale = quotient(cell.radio_unit * user_scales(price, tangent) + largest(cell.view_cost, 0), unit)
    to_leave = cell.leaving and quotient(cell.leaving.cost - cell.user_cost[:, None], unit)
    if cell.quality is not None:
        spent = cell.radio_unit * tangent.transmit(price, ahead) + (synthesis * ahead).sum()
        overspend = jnp.log(jnp.clip(quotient(spent, bias.limit_share * cell.budget), 1 / math.e, math.e))
        # A biased restart's energy is never free, so that of two equal utilities it finds the cheaper.
        least = (1 - bias.limit_share) / len(y)
        log_price = jnp.clip(state.log_budget_price + step * overspend, least, _MOST_LOG_BUDGET_PRICE)
        slope, loss_weight = loss_gradient(cell.quality, cell.windows, ahead, state.loss_weight, bias.is_papers, step)
        state, share = state._replace(loss_weight=loss_weight, log_budget_price=log_price), jnp.exp(-log_price)
        gradient, scale = (1 - share) * gradient + share * slope, (1 - share) * scale + share
        to_leave = share * cell.quality.left_out_loss[:, None]

    gradient += bias.penalty_weight * stage.penalty * (1 - 2 * state.anchor)
    left_out = None
    if cell.leaving:
        to_leave += bias.penalty_weight * stage.penalty * (1 - 2 * left_out_share(state.anchor, cell.windows))
        leaving = left_out_share(y, cell.windows) - stage.step_size * quotient(to_leave, scale)
        left_out = LeftOut(cell.leaving.is_allowed, leaving)
    return state._replace(y=project(y - stage.step_size * quotient(gradient, scale), cell.windows, y, left_out))
