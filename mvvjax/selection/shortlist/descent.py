"""Improves several sets of views on the estimate alone, by moving one user at a time.

Nearest views are often not the best. A strong user may do better with a view of its own, which the weak then avoid.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.jaxtools.trees import choose
from mvvjax.selection.menus.line import Menus
from mvvjax.selection.shortlist import candidates
from mvvjax.selection.shortlist.candidates import ROUNDING, Appraisal, LineCosts, Sides, ViewSets, first_least
from mvvjax.shapes import Count, Flag

# The starts take turns at these numbers of views, relative to the best set's. A descent can add views.
_COUNT_OFFSETS = (0, -1, 1, -1, 0, -2)
_MOST_MOVES = 16
# More views have more local optima. So a batch of descents runs for each so many, which need twice as many users.
_VIEWS_PER_BATCH = 4
# For energy, for each ordered pair of users: more would end in the same places. Under a budget any may be what fits.
_DESCENTS_PER_PAIR = 0.15
# Entries in one step of all the descents, which limits their number in a large cell.
_MOST_ENTRIES = 2**20

Score = Callable[[Appraisal], jax.Array]


def descents(
    menus: Menus,
    line: LineCosts,
    sets: ViewSets,
    appraisal: Appraisal,
    scores: tuple[Score, Score],
    most_rounds: int,
) -> tuple[jax.Array, Appraisal]:
    """Where each ends: the [descents, 2, K] sides, and their appraisal. `scores` rank the starts, and the moves."""
    fitting = max(_MOST_ENTRIES // (candidates.moves_per_user(menus) * len(menus.wanted) * len(sets)), 1)
    worthwhile = most_rounds if menus.is_for_utility else math.ceil(len(menus.wanted) ** 2 * _DESCENTS_PER_PAIR)
    size = min(fitting, most_rounds, worthwhile)
    count = size * max(min(fitting // size, len(menus.wanted) // (2 * _VIEWS_PER_BATCH)), 1)
    starts = _starts(appraisal, scores[0](appraisal), count)
    batches = jnp.maximum(appraisal.transmit.count[starts[0]] // _VIEWS_PER_BATCH, 1)

    def improve(state: tuple[Sides, Appraisal, Count, Flag]) -> tuple[Sides, Appraisal, Count, Flag]:
        sides, now, moves, _ = state
        views, every = candidates.user_moves(menus, line, sides, candidates.sent_views(menus, sides, len(sets)))
        score = scores[1](every)
        move, is_better = first_least(
            score, score < scores[1](jax.tree.map(lambda each: each[..., None], now))[0] - ROUNDING
        )
        moved = candidates.with_move(sides, views, move), candidates.one_of(every, move)
        return *choose(is_better, moved, (sides, now)), moves + 1, is_better & (moves < _MOST_MOVES)

    def descend(given: tuple[Count, Flag]) -> tuple[Sides, Appraisal]:
        start, is_due = given
        begun, sides = candidates.one_of(appraisal, start), candidates.nearest_sides(menus, line, sets[:, start])
        first = sides, begun, jnp.int32(1), is_due & (begun.server_j < jnp.inf)
        return lax.while_loop(lambda state: state[3], improve, first)[:2]

    ends, of_ends = lax.map(descend, (starts, np.arange(count, dtype=np.float32) // size < batches), batch_size=size)
    return ends, jax.tree.map(lambda each: jnp.moveaxis(each, 0, -1), of_ends)


def _starts(appraisal: Appraisal, score: jax.Array, count: int) -> jax.Array:
    views = appraisal.transmit.count

    def take(is_left: jax.Array, wanted_views: jax.Array) -> tuple[jax.Array, Count]:
        fitting = is_left & (views == wanted_views)
        place = first_least(score, jnp.where(fitting.any(), fitting, is_left))[0].clip(max=len(score) - 1)
        return is_left & ((abs(score - score[place]) > ROUNDING) | (views != views[place])), place

    offsets = np.resize(np.array(_COUNT_OFFSETS, np.float32), count)
    return lax.scan(take, score < jnp.inf, views[first_least(score, score < jnp.inf)[0]] + offsets)[1]
