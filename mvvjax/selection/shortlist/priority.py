"""Which candidate is most worth an allocation.

The estimate is scaled to agree with the best selection so far. A candidate is judged by its lower confidence bound:
the estimate less an uncertainty, which grows with how much its views differ from that one's.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from mvvjax.jaxtools.trees import choose
from mvvjax.selection.evaluate.tolerances import MANY_USERS
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.shortlist.candidates import ROUNDING, Appraisal, first_least
from mvvjax.shapes import Count, Flag, Scalar

# The uncertainty, in the logarithm of the transmit energy, for a mean change of 1 in the views' weakness.
_UNCERTAINTY_PER_CHANGE = 3.0
# The unscaled estimate is nearly a lower bound. So the uncertainty is at most the scale, and this much more.
_LEAST_DOUBT = 0.15
# Each try of a number of views adds this to the divisor of the uncertainty for that number.
_SHRINKAGE_PER_TRY = 0.3
# The scale is put this far above what a failure shows. This share of the uncertainty moves the odds of a fit e-fold.
_FAILURE_MARGIN, _ODDS_PER_UNCERTAINTY = 0.01, 0.25
# With nothing within the budget yet, a candidate is worth a try with this much more uncertainty.
_LAST_RESORT_UNCERTAINTY = 0.5
# With many users an allocation is slow, and is not worth it for less than this share of the energy.
_LEAST_SLOW_SAVING = 3e-4
# Under a power limit, a candidate should need this much less than one that failed, in logarithms. Any more is charged.
_LIMIT_MARGIN, _OVER_THE_LIMIT = 0.1, 3.0
# Losses this close are equal, as shares of the most that can be lost.
_SAME_LOSS = 2e-6
# For utility, a score is the loss, plus these times the logarithms of the overspending and of the energy. A start may
# overspend more cheaply than a move, since moves can bring it within the budget.
START_OVERSPENDING, MOVE_OVERSPENDING, _ENERGY_WEIGHT = 0.2, 3.0, 1e-3


class Standing(NamedTuple):
    """How a selection ranks: within the budget first, and then by utility and energy."""

    is_over_budget: Flag
    utility: Scalar  # 0 if it is over the budget, and for the energy objective
    energy_j: Scalar  # the server's alone, if it is over the budget


class Observations(NamedTuple):
    """What the allocations so far have shown."""

    best: Appraisal
    standing: Standing
    log_scale: Scalar  # the best's transmit energy over its estimate
    tried: Appraisal  # with an infinite cost in the places still free
    rounds: Count
    log_too_much: Scalar  # the least estimate of the transmit energy that the power limit could not serve


def score_of(problem: SelectionProblem, known: Observations, overspending: float, every: Appraisal) -> jax.Array:
    """For descents, which hope that what the estimate missed in the best is not in others.

    It is infinite for a selection that is not valid, or has been tried.
    """
    shown = _shown_by_failures(problem, known, every)
    log_scale = jnp.where(shown > 0, known.log_scale + shown, jnp.minimum(known.log_scale, 0))
    log_server_j, score = _log_energies_j(every, log_scale)
    if problem.is_for_utility:
        score = (
            every.loss + overspending * jnp.maximum(log_server_j - _log_budget_j(problem), 0) + _ENERGY_WEIGHT * score
        )
    if problem.link.limit.is_bounded:
        score += _OVER_THE_LIMIT * jnp.maximum(every.transmit.log_transmit_j - known.log_too_much + _LIMIT_MARGIN, 0)
    return jnp.where(_is_open(every, known.tried), score, jnp.inf)


def best_to_try(problem: SelectionProblem, known: Observations, every: Appraisal) -> tuple[Count, Flag]:
    """Its place, and whether there is one."""
    is_open, uncertainty = _is_open(every, known.tried), _uncertainty(every, known)
    if not problem.link.limit.is_bounded:
        return _best_among(problem, known, uncertainty, every, is_open)
    # Those that the limit is likely to serve come first. After two that it could not, the one that needs least.
    room = known.log_too_much - every.transmit.log_transmit_j
    likely, possible = (
        _best_among(problem, known, uncertainty, every, is_open & (room > least))
        for least in (_LIMIT_MARGIN, -uncertainty)
    )
    lightest = first_least(
        every.transmit.log_transmit_j, is_open & (every.server_j < problem.budget_j.astype(jnp.float32))
    )
    found = choose(likely[1], likely, possible)
    is_lost = (known.standing.energy_j == jnp.inf) & ((known.rounds > 1) | ~found[1])
    return choose(is_lost & lightest[1], lightest, found)


def _best_among(
    problem: SelectionProblem, known: Observations, uncertainty: jax.Array, every: Appraisal, is_open: jax.Array
) -> tuple[Count, Flag]:
    standing, likely_scale = known.standing, known.log_scale + _shown_by_failures(problem, known, every)
    log_scale = likely_scale - jnp.where(known.rounds > 0, uncertainty, 0)
    log_server_j, log_energy_j = _log_energies_j(every, log_scale)
    least_saving = ROUNDING if len(problem.menus.wanted) <= MANY_USERS else _LEAST_SLOW_SAVING
    may_save = log_energy_j < jnp.log(standing.energy_j).astype(jnp.float32) - least_saving
    if not problem.is_for_utility:
        return first_least(log_energy_j, is_open & may_save)

    gain = known.best.loss - every.loss
    may_win = standing.is_over_budget | (gain > _SAME_LOSS) | (gain >= -_SAME_LOSS) & may_save
    may_win &= is_open & (log_server_j <= _log_budget_j(problem))
    # The most gain that is to be expected, and of equals the least energy.
    room = (_log_budget_j(problem) - _log_energies_j(every, likely_scale)[0]) / (
        _ODDS_PER_UNCERTAINTY * uncertainty + ROUNDING
    )
    gain = jnp.where(standing.is_over_budget, 1 - every.loss, gain)
    log_expected = jnp.log(jnp.where(gain > _SAME_LOSS, gain, _SAME_LOSS)) + jax.nn.log_sigmoid(room)
    most_useful = first_least(_ENERGY_WEIGHT * log_energy_j - log_expected, may_win)
    may_fit = _log_energies_j(every, log_scale - _LAST_RESORT_UNCERTAINTY)[0] <= _log_budget_j(problem)
    cheapest = first_least(log_server_j, is_open & standing.is_over_budget & (may_fit | (known.rounds == 0)))
    is_hurried = standing.is_over_budget & (2 * (known.rounds + 1) > len(known.tried.loss))
    return choose(most_useful[1] & ~is_hurried, most_useful, cheapest)


def _log_energies_j(every: Appraisal, log_scale: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The server's, and the whole."""
    log_server_j = jnp.logaddexp(every.transmit.log_transmit_j + log_scale, jnp.log(every.server_j))
    return log_server_j, jnp.logaddexp(log_server_j, jnp.log(every.users_j))


def _log_budget_j(problem: SelectionProblem) -> jax.Array:
    return jnp.log(problem.budget_j).astype(jnp.float32) + ROUNDING


def _shown_by_failures(problem: SelectionProblem, known: Observations, every: Appraisal) -> jax.Array | float:
    """Under a budget: a try that failed shows that the scale for its number of views is at least what would fill it."""
    if not problem.is_for_utility:
        return 0.0
    tried = known.tried
    has_failed = (tried.loss < known.best.loss - _SAME_LOSS)[:, None] & (
        tried.transmit.count[:, None] == every.transmit.count
    )
    spare_j = jnp.maximum(problem.budget_j.astype(jnp.float32) - tried.server_j, 0)
    shown = jnp.log(spare_j) - tried.transmit.log_transmit_j - known.log_scale + _FAILURE_MARGIN
    return jnp.maximum(jnp.where(has_failed, shown[:, None], 0).max(axis=0), 0)


def _uncertainty(every: Appraisal, known: Observations) -> jax.Array:
    new, best = every.transmit, known.best.transmit
    change = abs(new.weakness - best.weakness[:, None]).sum(axis=0) / new.count
    most = _LEAST_DOUBT + jnp.maximum(known.log_scale, 0)
    uncertainty = jnp.where(new.count == best.count, jnp.fmin(_UNCERTAINTY_PER_CHANGE * change, most), most)
    return uncertainty / (
        1 + _SHRINKAGE_PER_TRY * (known.tried.transmit.count[:, None] == new.count).sum(axis=0, dtype=uncertainty.dtype)
    )


def _is_open(every: Appraisal, tried: Appraisal) -> jax.Array:
    """Valid, and not covered by a try with the same estimate that is no worse otherwise, as where users are alike."""
    is_covered = abs(every.transmit.log_transmit_j - tried.transmit.log_transmit_j[:, None]) <= ROUNDING
    is_covered &= tried.server_j[:, None] <= every.server_j * (1 + ROUNDING)
    is_covered &= tried.users_j[:, None] <= every.users_j * (1 + ROUNDING)
    is_covered &= tried.loss[:, None] <= every.loss + _SAME_LOSS
    return (every.server_j < jnp.inf) & ~is_covered.any(axis=0)
