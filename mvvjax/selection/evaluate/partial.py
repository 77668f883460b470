"""Lower bounds on the transmit energy of partial selections, from an allocation for the pairs that are certain.

In a large cell these are solved in batches, for the few pairs that are likely to bind. Leaving out a pair can only
lower the bound. The allocation also shows who else it would serve, and so who is worth branching on.
"""

import dataclasses
import functools
import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation import AllocatorConfig, allocate, config_for_bounds
from mvvjax.jaxtools.compiler_options import SMALL_STEPS
from mvvjax.jaxtools.products import matmul
from mvvjax.jaxtools.programs import run_in
from mvvjax.radio.groups import groups_of
from mvvjax.radio.link import Link
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.evaluate.tolerances import BOUND_TOLERANCE
from mvvjax.selection.menus.ways import Uses
from mvvjax.selection.work import question_units
from mvvjax.shapes import Scalar

# With fewer users, a search is over before a batch would be compiled.
BATCHED_FROM_USERS = 17
_BATCH, _MOST_STEPS, _LEAST_VIEWS = 8, 30, 8
# The least number of pairs is this times the square root of the users, rounded up to a multiple of the step.
_PAIRS_PER_ROOT, _SIZE_STEP = 4.5, 16
# Pairs with less to spare than this share of their rate count as binding, and they may fill this share of a size.
_SPARE, _FULLEST = 0.01, 0.9
# A pair that is new to a warm start gets this share of its view's level.
_NEW_PAIR_SHARE = 0.05


class PartialBound(NamedTuple):
    lower_j: float
    served: np.ndarray | None = None  # [K + 1, sent views]: the share of the rate that each user would get
    multipliers: np.ndarray | None = None  # of the same shape
    pairs: int = 0  # the size that was solved


class Question(NamedTuple):
    sent: list[int]
    certain: Uses
    cutoff_j: float
    earlier: PartialBound | None  # for the same views, and some of these pairs


class PartialBounds:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._link, users = evaluator, evaluator.problem.link, len(evaluator.problem.menus.wanted)
        self.batch_size = _BATCH if users >= BATCHED_FROM_USERS else 1
        self._least_pairs = _SIZE_STEP * math.ceil(_PAIRS_PER_ROOT * math.sqrt(users) / _SIZE_STEP)
        self._menus = evaluator.problem.menus

    def answer(self, questions: list[Question]) -> list[PartialBound]:
        if self.batch_size == 1:
            bounds = self._evaluator.cache.bounds
            return [PartialBound(bounds(each.certain, each.cutoff_j, BOUND_TOLERANCE).lower_j) for each in questions]
        items = [self._item(question) for question in questions]
        answers: dict[int, PartialBound] = {}
        for size in sorted({size for size, _ in items}):
            places = [place for place, (own, _) in enumerate(items) if own == size]
            solved = self._solve(size[0], [items[place][1] for place in places])
            for place, (lower_j, *tables) in zip(places, solved, strict=False):
                served, multipliers = (table[:, : len(questions[place].sent)].copy() for table in tables)
                answers[place] = PartialBound(float(lower_j), served, multipliers, size[0])
        return [answers[place] for place in range(len(questions))]

    @functools.cached_property
    def _with_best_user(self) -> Link:
        """A view with no certain user has some user, who is no stronger than this last one: each state's strongest."""
        return dataclasses.replace(self._link, gains=np.column_stack([self._link.gains, self._link.gains.max(axis=1)]))

    @functools.cached_property
    def _log_gain(self) -> np.ndarray:
        root_gain = np.einsum("ks,s->k", np.sqrt(self._with_best_user.gain_per_w), self._link.probabilities)
        return np.log(np.maximum(root_gain, 1e-300))

    def _item(self, question: Question) -> tuple[tuple[int, int], "_Item"]:
        """Also the pairs and the views that it is compiled for."""
        sent, certain, cutoff_j, earlier = question
        users = np.repeat(np.arange(len(certain)), [len(views) for views in certain])
        views = np.searchsorted(sent, list(itertools.chain.from_iterable(certain)))
        empty = np.setdiff1d(np.arange(len(sent)), views)
        users, views = np.append(users, np.full(len(empty), len(certain))), np.append(views, empty)
        pairs, columns = self._least_pairs, _LEAST_VIEWS * math.ceil(len(sent) / _LEAST_VIEWS)
        y, warm_start = np.zeros((2, len(certain) + 1, columns))
        if earlier is None or earlier.served is None or earlier.multipliers is None:
            ease = groups_of(views, np.True_, len(sent), float).likely_slack(self._log_gain[users])
        else:
            ease, pairs = earlier.served[users, views], earlier.pairs
            while pairs < len(users) and (ease < 1 + _SPARE).sum() > _FULLEST * pairs:
                pairs *= 2
            is_new = (earlier.multipliers == 0) & (earlier.served < 1)
            for_new = _NEW_PAIR_SHARE * earlier.multipliers.sum(axis=0)
            warm_start[:, : len(sent)] = np.where(is_new, for_new, earlier.multipliers)
        chosen = np.argsort(ease, kind="stable")[:pairs]
        y[users[chosen], views[chosen]] = 1
        rates_bps = np.resize(self._menus.view_rate_bps[sent], columns)
        return (pairs, columns), _Item(y, rates_bps, warm_start, np.float64(cutoff_j))

    def _solve(self, pairs: int, items: list["_Item"]) -> list[tuple[np.ndarray, ...]]:
        link, meter, (states, users) = self._with_best_user, self._evaluator.meter, self._link.gains.shape
        config = config_for_bounds(link, self._menus.least_rate_bps, BOUND_TOLERANCE, _MOST_STEPS)
        padding = [items[0]._replace(y=0 * items[0].y)] * (_BATCH - len(items))
        batch = _Item(*(np.stack(parts) for parts in zip(*items, *padding, strict=True)))
        lowers_j, steps, *tables = run_in(
            "float64", _bound_each, link, config, batch, pairs=pairs, compiler_options=SMALL_STEPS
        )
        meter.count_allocations(steps.sum(), len(items))
        for _ in items:
            meter.charge(question_units(users, pairs, states))
        return list(zip(lowers_j, *tables, strict=True))


class _Item(NamedTuple):
    """Its columns are the sent views, and then padding."""

    y: np.ndarray
    rate_bps: np.ndarray
    warm_start: np.ndarray
    cutoff_j: Scalar


def _bound_each(link: Link, config: AllocatorConfig, batch: _Item, pairs: int) -> tuple[jax.Array, ...]:
    blank, gains = jnp.zeros(batch.y.shape[1:]), link.gains.T

    def served_by(view: tuple[jax.Array, ...]) -> jax.Array:
        time_s, power_w, rate_bps = view
        return matmul(link.rate_bps(power_w, gains), time_s * link.probabilities) / (rate_bps * link.slot_s)

    def bound(item: _Item) -> tuple[jax.Array, ...]:
        posed, cutoff_j = (item.y, item.rate_bps, link, config), item.cutoff_j
        plan = allocate(*posed, warm_start=item.warm_start, cutoff_j=cutoff_j, threshold_j=cutoff_j, most_pairs=pairs)
        found = plan.allocation(*posed)
        by_view = found.time_s.T, found.power_w.T, item.rate_bps
        served = lax.cond(plan.lower_j < cutoff_j, lambda: lax.map(served_by, by_view).T, lambda: blank)
        return plan.lower_j, plan.steps, served, found.multipliers

    skipped = jnp.zeros(()), jnp.int32(0), blank, blank
    return lax.map(lambda item: lax.cond(item.y.any(), bound, lambda _: skipped, item), batch)
