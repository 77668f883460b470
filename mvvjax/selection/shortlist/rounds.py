"""One round of `shortlist`: list the candidates, take the most worthwhile, and learn from its allocation."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.jaxtools.arrays import namespace
from mvvjax.jaxtools.trees import choose
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.ranking import energy_to_beat_j
from mvvjax.selection.shortlist import candidates, priority
from mvvjax.selection.shortlist.candidates import Appraisal, Sides, ViewSets
from mvvjax.selection.shortlist.descent import descents
from mvvjax.selection.shortlist.first_sets import FirstSets
from mvvjax.selection.shortlist.priority import Observations, Standing
from mvvjax.shapes import Flag, Scalar, UserByView

# A bound this near its cutoff has reached it.
_CUT = 1e-5


class Trial(NamedTuple):
    sides: Sides
    y: UserByView
    appraisal: Appraisal
    cutoff_j: Scalar  # the transmit energy from which it is no better than the best
    is_due: Flag  # False once nothing is left to try


class _Nearby(NamedTuple):
    """The candidates that follow from the best selection so far, in the order of their appraisal."""

    sets: ViewSets
    moves: jax.Array
    ends: jax.Array  # of descents
    appraisal: Appraisal


class SearchState(NamedTuple):
    best: Sides
    known: Observations
    nearby: _Nearby
    has_tried_requests: Flag


def first_search_state(problem: SelectionProblem, first: FirstSets, most_rounds: int) -> SearchState:
    tried = jax.tree.map(lambda each: jnp.full((*each.shape[:-1], most_rounds), jnp.inf, each.dtype), first.appraisal)
    zero = jnp.zeros((), problem.link.gains.dtype)
    standing = Standing(jnp.array(True), zero, zero + jnp.inf)
    log_too_much = jnp.log(problem.link.most_transmit_j).astype(jnp.float32)
    known = Observations(candidates.one_of(tried, 0), standing, jnp.float32(0), tried, jnp.int32(0), log_too_much)
    shapes = jax.eval_shape(_nearby, problem, first, _requested(problem), known)
    nothing = jax.tree.map(jnp.ones_like, shapes)
    nothing = nothing._replace(appraisal=nothing.appraisal._replace(server_j=nothing.appraisal.server_j * jnp.inf))
    return SearchState(_requested(problem), known, nothing, jnp.array(False))


@jax.jit
def _nearby(problem: SelectionProblem, first: FirstSets, best: Sides, known: Observations) -> _Nearby:
    sent = candidates.sent_views(problem.menus, best, len(first.sent))
    near = candidates.sets_near(sent, problem.menus.grid.size)
    of_near = candidates.appraise_sets(problem.menus, first.line, near)
    moves, of_moves = candidates.user_moves(problem.menus, first.line, best, sent)
    score = functools.partial(priority.score_of, problem, known)
    scores = functools.partial(score, priority.START_OVERSPENDING), functools.partial(score, priority.MOVE_OVERSPENDING)
    starts = jnp.concatenate([first.sent, near], axis=1), _joined(first.appraisal, of_near)
    ends, of_ends = descents(problem.menus, first.line, *starts, scores, len(known.tried.loss))
    return _Nearby(near, moves, ends, _joined(of_near, of_moves, of_ends))


@jax.jit
def next_trial(problem: SelectionProblem, first: FirstSets, progress: SearchState) -> Trial:
    """With no candidate left, each user who must be served is sent its request, unless that was tried or cannot win."""
    known, (near, moves, ends, of_nearby) = progress.known, progress.nearby
    sets, every = jnp.concatenate([first.sent, near], axis=1), _joined(first.appraisal, of_nearby)
    place, has_candidate = priority.best_to_try(problem, known, every)
    has_candidate &= known.rounds < len(known.tried.loss)
    move, end = place - sets.shape[1], place - sets.shape[1] - moves.shape[1]
    nearest = candidates.nearest_sides(problem.menus, first.line, sets[:, place])
    options = nearest, candidates.with_move(progress.best, moves, move)
    sides = jnp.select([~has_candidate, move < 0, end < 0], [_requested(problem), *options], ends[end])
    y = candidates.matrix_of_sides(problem.menus, sides)
    cutoff_j, floor_j = _cutoff_j(problem, y, known.standing), jnp.pad(first.floors_j, (1, 0))[y.any(axis=0).sum()]
    is_due = has_candidate | ~progress.has_tried_requests & ((floor_j < cutoff_j) | (known.rounds == 0))
    return Trial(sides, y, candidates.one_of(every, place), cutoff_j, is_due)


def shown_j(upper_j: Scalar, lower_j: Scalar, cutoff_j: Scalar) -> Scalar:
    """What `after_trial` takes of an allocation. One that its cutoff stopped has not failed, valid point or none."""
    xp = namespace(upper_j, lower_j, cutoff_j)
    return xp.where(
        upper_j < xp.inf, upper_j, xp.where(lower_j >= cutoff_j * (1 - _CUT), xp.maximum(lower_j, cutoff_j), xp.inf)
    )


def after_trial(
    problem: SelectionProblem, first: FirstSets, progress: SearchState, trial: Trial, transmit_j: Scalar
) -> tuple[SearchState, Flag]:
    """Also whether the trial is now the best."""
    known, server_j = progress.known, problem.menus.server_cost_j(trial.y) + transmit_j
    is_best = (transmit_j < trial.cutoff_j) | (known.rounds == 0)
    within = Standing(jnp.array(False), problem.menus.total_utility(trial.y), server_j + problem.menus.users_j(trial.y))
    standing = choose(problem.affords(server_j), within, Standing(jnp.array(True), 0 * within.utility, server_j))
    log_scale = jnp.log(transmit_j).astype(jnp.float32) - trial.appraisal.transmit.log_transmit_j
    learnt = known._replace(
        best=trial.appraisal, standing=standing, log_scale=jnp.where(jnp.isfinite(log_scale), log_scale, 0)
    )
    best, known = choose(is_best, (trial.sides, learnt), (progress.best, known))
    tried = jax.tree.map(
        lambda each, new: each.at[..., known.rounds].set(new, mode="drop"), known.tried, trial.appraisal
    )
    has_tried_requests = progress.has_tried_requests | (trial.sides == _requested(problem)).all()
    known = known._replace(tried=tried, rounds=known.rounds + 1)
    is_too_much = (transmit_j == jnp.inf) & problem.link.limit.is_bounded
    estimate = trial.appraisal.transmit.log_transmit_j
    least = jnp.where(is_too_much, jnp.minimum(known.log_too_much, estimate), known.log_too_much)
    known = known._replace(log_too_much=jnp.where(is_best & ~is_too_much, jnp.maximum(least, estimate), least))
    # Near the edge of a budget or a power limit, a descent that failed leads to the next one to try.
    is_stale = (is_best | is_too_much | problem.is_for_utility) & (known.rounds < len(tried.loss))
    nearby = lax.cond(is_stale, lambda: _nearby(problem, first, best, known), lambda: progress.nearby)
    return SearchState(best, known, nearby, has_tried_requests), is_best


def _requested(problem: SelectionProblem) -> Sides:
    return jnp.stack([jnp.where(problem.menus.must_serve, problem.menus.wanted, problem.menus.grid.size)] * 2)


def _joined(*parts: Appraisal) -> Appraisal:
    return jax.tree.map(lambda *each: jnp.concatenate(each, axis=-1), *parts)


def _cutoff_j(problem: SelectionProblem, y: UserByView, best: Standing) -> Scalar:
    """While nothing is within the budget, a selection also wins by being less over it."""
    menus, spare_j = problem.menus, problem.spare_j(y)
    loss = jnp.where(best.is_over_budget, 0, -menus.total_utility(y))
    to_win_j = energy_to_beat_j(loss, -best.utility, best.energy_j) - menus.server_cost_j(y)
    within_j = jnp.minimum(spare_j, to_win_j - menus.users_j(y))
    return jnp.where(best.is_over_budget, jnp.maximum(spare_j, to_win_j), within_j)
