"""The sets of views that `shortlist` begins with, and the bound that comes with them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.selection.bounds.by_count import bound_from, plain_costs, transmit_floors_j
from mvvjax.selection.conclusion import Bound
from mvvjax.selection.menus.path_table import cheapest_paths, gaps_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.shortlist.candidates import Appraisal, LineCosts, ViewSets, appraise_sets, line_of, most_loss
from mvvjax.selection.shortlist.estimate import estimator_of, weakness_of

# For utility: the share of the most that can be lost which a view may give up to be e times stronger.
_LOSS_PER_WEAKNESS = 0.002
# The table keeps one set of each kind, so it is filled under several guesses: of how many more users a view will have
# than it can see, and of which end of the line wins a tie.
_GUESSES = ((1, 1e-3), (0.1, -1e-3))


class FirstSets(NamedTuple):
    line: LineCosts
    sent: ViewSets
    appraisal: Appraisal
    floors_j: jax.Array  # under the transmit energy of 1, 2, ... views
    bound: Bound


def first_sets(problem: SelectionProblem) -> FirstSets:
    """The path table with the plain costs, and then with a price on the views' weakness as well."""
    gaps, dtype = gaps_of(problem.menus), problem.link.gains.dtype
    estimator = estimator_of(problem.link, problem.menus.typical_rate_bps)
    line = line_of(problem.menus, estimator, gaps)
    per_gap, per_view = plain_costs(problem.menus, gaps.loss, gaps.handsets_j)

    def cheapest(price: jax.Array, guess: jax.Array) -> tuple[jax.Array, tuple]:
        gap_weakness, view_weakness = (each.astype(dtype) for each in _weakness_by_gap(line, *guess))
        table = cheapest_paths(problem.menus, gaps, per_gap + price * gap_weakness, per_view + price * view_weakness)
        sent = table.sent.reshape(len(table.sent), -1)
        appraisal = appraise_sets(problem.menus, line, sent)
        return _price_of_weakness(problem, appraisal).astype(dtype), (table, sent, appraisal)

    tables, *sets = lax.scan(cheapest, jnp.zeros((), dtype), jnp.array([_GUESSES[0], *_GUESSES], np.float32))[1]
    sent, appraisal = jax.tree.map(lambda each: jnp.concatenate(jnp.unstack(each), axis=-1), sets)
    floors_j = transmit_floors_j(problem)
    bound = bound_from(problem, jax.tree.map(lambda each: each[0], tables), floors_j)
    return FirstSets(line, sent, appraisal, floors_j, bound)


def _weakness_by_gap(line: LineCosts, unseen_users: jax.Array, lean: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For gaps and for views. A view's weakness depends on both its gaps; each bears half, as if both were alike."""
    own = line.view_weight[:-1] + unseen_users * line.estimator.weight.mean()
    alone, between = weakness_of(line.estimator, own), line.gap_weight[:-1, :-1]
    added = (
        sum(weakness_of(line.estimator, each + 2 * between) for each in (own[:, None], own)) - alone[:, None] - alone
    )
    return added / 2, alone + lean * np.linspace(0, 1, len(own), dtype=np.float32)


def _price_of_weakness(problem: SelectionProblem, sets: Appraisal) -> jax.Array:
    """For energy, one view's part of the best set's transmission."""
    if problem.is_for_utility:
        return jnp.asarray(_LOSS_PER_WEAKNESS * most_loss(problem.menus))
    transmit_j = jnp.nan_to_num(jnp.exp(sets.transmit.log_transmit_j), posinf=0)
    best = jnp.logaddexp(sets.transmit.log_transmit_j, jnp.log(sets.server_j + sets.handsets_j)).argmin()
    return transmit_j[best] / jnp.maximum(sets.transmit.count[best], 1)
