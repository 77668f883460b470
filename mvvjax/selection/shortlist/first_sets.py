"""The sets of views that `shortlist` begins with, and the bound that comes with them."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.selection.bounds.by_count import bound_from, by_payments_j, plain_costs, transmit_floors_j
from mvvjax.selection.conclusion import Bound
from mvvjax.selection.menus.path_table import Gaps, PathCosts, cheapest_paths, gaps_of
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
from mvvjax.selection.shortlist.cost_table import cost_table, costs_alone_j
from mvvjax.selection.shortlist.estimate import Estimator
from mvvjax.selection.shortlist.power_law import first_log_price_j, power_law_at
from mvvjax.shapes import Count, Floats, ViewByView, ViewByViewMask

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
    menus, gaps = problem.menus, gaps_of(problem.menus)
    costs, floors_j = plain_costs(menus, gaps), transmit_floors_j(problem)
    plain = cheapest_paths(menus, gaps, costs, problem.most_useful_views)
    plain_sent, bound = plain.sent.reshape(len(plain.sent), -1), bound_from(problem, costs, plain, floors_j)

    is_power_law = problem.link.is_ideal and not menus.may_leave_out and not menus.rate_bps.ndim
    gaps, line, priced_j = (_by_power_law if is_power_law else _by_cost_table)(problem, gaps, plain_sent)
    by_gap, by_view, per_turn = _view_costs(line, _worth_of_a_view(problem, line.estimator))
    if menus.rate_bps.ndim:
        # A view beyond the last request can then be the cheapest. A path that ends in it unused would hide those that
        # use it.
        by_gap = jnp.where(_leads_nowhere(line), jnp.inf, by_gap)
    per_gap, per_view, per_end = plain_costs(menus, gaps)
    with_views = PathCosts(per_gap + by_gap, per_view + by_view, per_end)
    priced = cheapest_paths(menus, gaps, with_views, problem.most_useful_views, per_turn)
    sent = jnp.concatenate([plain_sent, priced.sent.reshape(plain_sent.shape)], axis=1)
    if not problem.is_for_utility:
        paid_j = jax.vmap(functools.partial(by_payments_j, menus))(*priced_j).max()
        bound = bound._replace(energy_j=jnp.fmax(bound.energy_j, paid_j))
    return FirstSets(line, sent, appraise_sets(menus, line, sent), floors_j, bound)


def _by_power_law(problem: SelectionProblem, gaps: Gaps, sets: ViewSets) -> tuple[Gaps, LineCosts, Sequence[Floats]]:
    """Last, each user's costs alone, and the prices of time that they are for."""
    menus, link = problem.menus, problem.link

    def price(log_price_j: jax.Array, _: None) -> tuple[jax.Array, tuple]:
        estimator, *priced_j = power_law_at(link, menus.rate_bps, log_price_j)
        line = line_of(menus, estimator, gaps)
        appraisal = appraise_sets(menus, line, sets)
        likeliest = one_of(appraisal, _likeliest(problem, appraisal)).transmit
        return estimator.fitting_log_price_j(likeliest).astype(log_price_j.dtype), (line, priced_j)

    lines, priced_j = lax.scan(price, first_log_price_j(link, menus.rate_bps), length=_PRICINGS)[1]
    return gaps, jax.tree.map(lambda each: each[-1], lines), [each[-1:] for each in priced_j]


def _by_cost_table(problem: SelectionProblem, gaps: Gaps, sets: ViewSets) -> tuple[Gaps, LineCosts, Sequence[Floats]]:
    """Sets leave out a user whose weakness costs more than leaving it out, or than the budget. A move can undo that."""
    menus, table = problem.menus, cost_table(problem.link, problem.menus)
    if menus.may_leave_out:
        most_j = (problem.budget_j if problem.is_for_utility else menus.unserved_j).astype(np.float32)
        is_hopeless = menus.is_hopeless | (table.weakness_j() > most_j) & ~menus.must_serve
        gaps = gaps_of(dataclasses.replace(menus, is_hopeless=is_hopeless))
    line = line_of(menus, table, gaps)
    appraisal = appraise_sets(menus, line, sets)
    place = _likeliest(problem, appraisal)
    table = table._replace(
        row=table.fitting_row(table.rate_factor[sets[:, place]], appraisal.transmit.weakness[:, place])
    )
    return gaps, line._replace(estimator=table), costs_alone_j(table, problem.link, menus)


def _likeliest(problem: SelectionProblem, sets: Appraisal) -> Count:
    """To be the answer: that of least loss within the budget, or else of least energy."""
    log_server_j = jnp.logaddexp(sets.transmit.log_transmit_j, jnp.log(sets.server_j))
    log_energy_j = log_server_j if problem.is_for_utility else jnp.logaddexp(log_server_j, jnp.log(sets.users_j))
    fits = problem.is_for_utility & (log_server_j < jnp.log(problem.budget_j).astype(np.float32))
    return first_least(
        jnp.where(fits.any(), sets.loss, log_energy_j), jnp.where(fits.any(), fits, sets.server_j < jnp.inf)
    )[0]


def _view_costs(line: LineCosts, worth: jax.Array) -> tuple[ViewByView, jax.Array, Callable[[jax.Array], jax.Array]]:
    """For the path table: what the gap before a view adds, its own users' cost, and what the gap after adds."""
    own, between = line.weight.per_view[:-1], line.weight.per_gap[:, :-1]
    views = np.arange(len(own))

    def cost_of(weight: jax.Array) -> jax.Array:
        return worth * line.estimator.relative_cost(weight).astype(worth.dtype)

    alone, entered = cost_of(own), cost_of(own + between)

    def per_turn(earlier: jax.Array) -> jax.Array:
        weight = own + between[earlier, views] + between[:-1].T
        return jnp.where(weight > 0, cost_of(weight) - entered[earlier, views], jnp.inf)

    return entered[:-1] - alone, alone, per_turn


def _leads_nowhere(line: LineCosts) -> ViewByViewMask:
    """The gaps after which a view has no user, and can get none from the next gap either."""
    own, between = line.weight.per_view[:-1], line.weight.per_gap[:-1, :-1]
    return (own + between == 0) & (between.max(axis=1) == 0)


def _worth_of_a_view(problem: SelectionProblem, estimator: Estimator) -> jax.Array:
    """Of the weakest user's, in the table's unit."""
    dtype = problem.link.gains.dtype
    if problem.is_for_utility:
        return _LOSS_PER_WEAKNESS * most_loss(problem.menus) / estimator.cost_slope.astype(dtype)
    return jnp.nan_to_num(_COST_FACTOR * jnp.exp(estimator.log_cost_j.astype(dtype)), posinf=0)
