"""The sets of views that `shortlist` begins with, and the bound that comes with them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.selection.bounds.by_count import bound_from, by_payments_j, plain_costs, transmit_floors_j
from mvvjax.selection.conclusion import Bound
from mvvjax.selection.menus.path_table import cheapest_paths, gaps_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.shortlist.candidates import (
    Appraisal,
    LineCosts,
    ViewSets,
    appraise_sets,
    first_least,
    line_of,
    most_loss,
    one_of,
)
from mvvjax.selection.shortlist.estimate import (
    Estimator,
    estimator_at,
    first_log_price_j,
    fitting_log_price_j,
    relative_cost,
)
from mvvjax.shapes import Count, ViewByView

# For utility: the share of the most that can be lost which a view may give up to be e times stronger.
_LOSS_PER_WEAKNESS = 0.002
# Each pricing takes its price from the likeliest set under the last.
_PRICINGS = 3
# The estimate leaves out that views compete for their best states, so the table counts their costs this many times.
_COST_FACTOR = 1.5


class FirstSets(NamedTuple):
    line: LineCosts
    sent: ViewSets
    appraisal: Appraisal
    floors_j: jax.Array  # under the transmit energy of 1, 2, ... views
    bound: Bound


def first_sets(problem: SelectionProblem) -> FirstSets:
    """The path table with the plain costs, whose best set prices time. Then with the views' own costs as well."""
    menus, link, gaps = problem.menus, problem.link, gaps_of(problem.menus)
    per_gap, per_view = plain_costs(menus, gaps.loss, gaps.handsets_j)
    plain = cheapest_paths(menus, gaps, per_gap, per_view)
    plain_sent = plain.sent.reshape(len(plain.sent), -1)

    def price(log_price_j: jax.Array, _: None) -> tuple[jax.Array, tuple]:
        estimator, *priced_j = estimator_at(link, menus.least_rate_bps, log_price_j)
        line = line_of(menus, estimator, gaps)
        appraisal = appraise_sets(menus, line, plain_sent)
        likeliest = one_of(appraisal, _likeliest(problem, appraisal)).transmit
        return fitting_log_price_j(estimator, likeliest).astype(log_price_j.dtype), (line, priced_j)

    pricings = lax.scan(price, first_log_price_j(link, menus.least_rate_bps), length=_PRICINGS)[1]
    line, priced_j = jax.tree.map(lambda each: each[-1], pricings)
    by_gap, by_view, per_turn = _view_costs(line, _worth_of_a_view(problem, line.estimator))
    priced = cheapest_paths(menus, gaps, per_gap + by_gap, per_view + by_view, per_turn)
    sent = jnp.concatenate([plain_sent, priced.sent.reshape(plain_sent.shape)], axis=1)
    floors_j = transmit_floors_j(problem)
    bound = bound_from(problem, plain, floors_j)
    if not problem.is_for_utility:
        bound = bound._replace(energy_j=jnp.fmax(bound.energy_j, by_payments_j(menus, *priced_j)))
    return FirstSets(line, sent, appraise_sets(menus, line, sent), floors_j, bound)


def _likeliest(problem: SelectionProblem, sets: Appraisal) -> Count:
    """To be the answer: that of least loss within the budget, or else of least energy."""
    log_server_j = jnp.logaddexp(sets.transmit.log_transmit_j, jnp.log(sets.server_j))
    log_energy_j = log_server_j if problem.is_for_utility else jnp.logaddexp(log_server_j, jnp.log(sets.handsets_j))
    fits = problem.is_for_utility & (log_server_j < jnp.log(problem.budget_j).astype(np.float32))
    return first_least(
        jnp.where(fits.any(), sets.loss, log_energy_j), jnp.where(fits.any(), fits, sets.server_j < jnp.inf)
    )[0]


def _view_costs(line: LineCosts, worth: jax.Array) -> tuple[ViewByView, jax.Array, Callable[[jax.Array], jax.Array]]:
    """For the path table: what the gap before a view adds, its own users' cost, and what the gap after adds."""
    own, between = line.view_weight[:-1], line.gap_weight[:, :-1]
    views = np.arange(len(own))

    def cost_of(weight: jax.Array) -> jax.Array:
        return worth * relative_cost(line.estimator, weight).astype(worth.dtype)

    alone, entered = cost_of(own), cost_of(own + between)

    def per_turn(earlier: jax.Array) -> jax.Array:
        weight = own + between[earlier, views] + between[:-1].T
        return jnp.where(weight > 0, cost_of(weight) - entered[earlier, views], jnp.inf)

    return entered[:-1] - alone, alone, per_turn


def _worth_of_a_view(problem: SelectionProblem, estimator: Estimator) -> jax.Array:
    """Of the weakest user's, in the table's unit."""
    dtype = problem.link.gains.dtype
    if problem.is_for_utility:
        return _LOSS_PER_WEAKNESS * most_loss(problem.menus) / estimator.cost_slope.astype(dtype)
    return jnp.nan_to_num(_COST_FACTOR * jnp.exp(estimator.log_cost_j.astype(dtype)), posinf=0)
