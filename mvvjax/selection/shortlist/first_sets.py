"""The sets of views that `shortlist` begins with, and the bound that comes with them."""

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
    line_of,
    most_loss,
    one_of,
)
from mvvjax.selection.shortlist.estimate import (
    Estimates,
    Estimator,
    estimator_at,
    first_log_price_j,
    fitting_log_price_j,
    relative_cost,
)
from mvvjax.shapes import Count

# For utility: the share of the most that can be lost which a view may give up to be e times stronger.
_LOSS_PER_WEAKNESS = 0.002
# The table keeps one set of each kind, so it is filled under several guesses: of how many more users a view will have
# than it can see, and of which end of the line wins a tie.
_GUESSES = ((1, 1e-3), (0.1, -1e-3))
_PRICINGS, _FAR = 3, 1e3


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
        best = one_of(appraisal, _likeliest(problem, appraisal)).transmit
        return fitting_log_price_j(estimator, best).astype(log_price_j.dtype), (line, priced_j, best)

    pricings = lax.scan(price, first_log_price_j(link, menus.least_rate_bps), length=_PRICINGS)[1]
    line, priced_j, best = jax.tree.map(lambda each: each[-1], pricings)
    worth = _worth_of_a_view(problem, line.estimator, best)

    def cheapest(guess: jax.Array) -> ViewSets:
        by_gap, by_view = (worth * each.astype(worth.dtype) for each in _costs_by_gap(line, *guess))
        return cheapest_paths(menus, gaps, per_gap + by_gap, per_view + by_view).sent.reshape(plain_sent.shape)

    sent = jnp.concatenate([plain_sent, *lax.map(cheapest, jnp.array(_GUESSES, np.float32))], axis=1)
    floors_j = transmit_floors_j(problem)
    bound = bound_from(problem, plain, floors_j)
    if not problem.is_for_utility:
        bound = bound._replace(energy_j=jnp.fmax(bound.energy_j, by_payments_j(menus, *priced_j)))
    return FirstSets(line, sent, appraise_sets(menus, line, sent), floors_j, bound)


def _likeliest(problem: SelectionProblem, sets: Appraisal) -> Count:
    """To be the answer: the least energy, or under a budget the one that spends most nearly that."""
    log_server_j = jnp.logaddexp(sets.transmit.log_transmit_j, jnp.log(sets.server_j))
    score = jnp.logaddexp(log_server_j, jnp.log(sets.handsets_j))
    if problem.is_for_utility:
        score = jnp.where(log_server_j <= jnp.log(problem.budget_j).astype(np.float32), sets.loss - _FAR, log_server_j)
    return jnp.where(sets.server_j < jnp.inf, score, jnp.inf).argmin()


def _costs_by_gap(line: LineCosts, unseen_users: jax.Array, lean: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For gaps and for views. A view's cost depends on both its gaps; each bears half, as if both were alike."""
    own = line.view_weight[:-1] + unseen_users * line.estimator.weight.mean()
    alone, between = relative_cost(line.estimator, own), line.gap_weight[:-1, :-1]
    added = sum(relative_cost(line.estimator, each + 2 * between) for each in (own[:, None], own))
    return (added - alone[:, None] - alone) / 2, alone * (1 + lean * np.linspace(0, 1, len(own), dtype=np.float32))


def _worth_of_a_view(problem: SelectionProblem, estimator: Estimator, best: Estimates) -> jax.Array:
    """Of the weakest user's, in the table's unit."""
    dtype = problem.link.gains.dtype
    if problem.is_for_utility:
        return _LOSS_PER_WEAKNESS * most_loss(problem.menus) / estimator.cost_slope.astype(dtype)
    return jnp.nan_to_num(jnp.exp(estimator.log_cost_j.astype(dtype)), posinf=0)
