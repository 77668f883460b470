"""Lower bounds on the transmit energy of partial selections, from an allocation for the pairs that are certain.

In a large cell these are solved in batches, for the few pairs that are likely to bind. Leaving out a pair can only
lower the bound. The allocation also shows who else it would serve, and so who is worth branching on.
"""

import functools
import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation.attempts import plain_forms
from mvvjax.allocation.config import AllocatorConfig
from mvvjax.allocation.kernel import Newton, solve_pair_problem
from mvvjax.allocation.pairs import PairProblem, nats_per_bps
from mvvjax.allocation.shapes import UserByState
from mvvjax.allocation.sizes import Size, check_room
from mvvjax.jaxtools.batching import near_the_host
from mvvjax.jaxtools.compiler_options import SMALL_STEPS
from mvvjax.jaxtools.logarithm import log1p
from mvvjax.jaxtools.products import matmul
from mvvjax.jaxtools.programs import run_in
from mvvjax.model.shapes import PerState, Scalar
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.evaluate.tolerances import BOUND_TOLERANCE
from mvvjax.selection.menus import Uses

# With fewer users, a search is over before a batch would be compiled.
BATCHED_FROM_USERS = 17
_BATCH, _MOST_STEPS, _LEAST_VIEWS = 8, 30, 8
# The first size has this many pairs for the root of the users, in multiples of a step.
_PAIRS_PER_ROOT, _SIZE_STEP = 4.5, 16
# Pairs with less to spare than this share of their rate count as binding, and they may fill this share of a size.
_SPARE, _FULLEST = 0.01, 0.9
# A pair that is new to a warm start gets this share of its view's level.
_NEW_PAIR_SHARE = 0.05


class PartialBound(NamedTuple):
    lower_j: float
    served: np.ndarray | None = None  # [K + 1, sent views]: the share of the rate that each user would get
    multipliers_w: np.ndarray | None = None  # of the same shape
    pairs: int = 0  # the size that was solved


class Question(NamedTuple):
    sent: list[int]
    certain: Uses
    cutoff_j: float
    earlier: PartialBound | None  # for the same views, and some of these pairs


class PartialBounds:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._link, users = evaluator, evaluator.problem.link, len(evaluator.problem.wanted)
        self.batch_size = _BATCH if users >= BATCHED_FROM_USERS else 1
        self._least_pairs = _SIZE_STEP * math.ceil(_PAIRS_PER_ROOT * math.sqrt(users) / _SIZE_STEP)
        self._nats = np.float64(self._link.rate_bps * nats_per_bps(self._link))

    def answer(self, questions: list[Question]) -> list[PartialBound]:
        if self.batch_size == 1:
            bounds = self._evaluator.cache.bounds
            return [PartialBound(bounds(each.certain, each.cutoff_j, BOUND_TOLERANCE).lower_j) for each in questions]
        posed = [self._posed(question) for question in questions]
        answers: dict[int, PartialBound] = {}
        for size in sorted({size for size, _ in posed}):
            places = [place for place, (own, _) in enumerate(posed) if own == size]
            solved = self._solve(size, [posed[place][1] for place in places])
            for place, (lower_j, *tables) in zip(places, solved, strict=False):
                served, multipliers_w = (table[:, : len(questions[place].sent)].copy() for table in tables)
                answers[place] = PartialBound(float(lower_j), served, multipliers_w, size.pairs)
        return [answers[place] for place in range(len(questions))]

    @functools.cached_property
    def _gain_per_w(self) -> np.ndarray:
        gain_per_w = self._evaluator.cache.gain_per_w
        return np.vstack([gain_per_w, gain_per_w.max(axis=0)])

    @functools.cached_property
    def _strength(self) -> np.ndarray:
        root_gain = np.einsum("ks,s->k", np.sqrt(self._gain_per_w), self._link.probabilities)
        return np.log(np.maximum(root_gain, 1e-300))

    def _posed(self, question: Question) -> tuple[Size, "_Item"]:
        sent, certain, cutoff_j, earlier = question
        users = np.repeat(np.arange(len(certain)), [len(views) for views in certain])
        views = np.searchsorted(sent, list(itertools.chain.from_iterable(certain)))
        # A view with no certain user has some user, who is no stronger than the strongest of each state.
        empty = np.setdiff1d(np.arange(len(sent)), views)
        users, views = np.append(users, np.full(len(empty), len(certain))), np.append(views, empty)
        pairs, warm_w = self._least_pairs, np.zeros(len(users))
        if earlier is None or earlier.served is None or earlier.multipliers_w is None:
            weakest = np.full(len(sent), np.inf)
            np.minimum.at(weakest, views, self._strength[users])
            ease = (self._strength[users] - weakest[views]) * np.sqrt(np.bincount(views)[views])
        else:
            ease, pairs, levels_w = earlier.served[users, views], earlier.pairs, earlier.multipliers_w.sum(axis=0)
            while pairs < len(users) and (ease < 1 + _SPARE).sum() > _FULLEST * pairs:
                pairs *= 2
            warm_w = earlier.multipliers_w[users, views]
            warm_w = np.where((warm_w == 0) & (ease < 1), _NEW_PAIR_SHARE * levels_w[views], warm_w)
        chosen = np.argsort(ease, kind="stable")[:pairs]
        places, used = np.resize(chosen, pairs), np.arange(pairs) < len(chosen)
        item = _Item(users[places], views[places], warm_w[places], used, np.float64(cutoff_j / self._link.slot_s))
        return Size(pairs, _LEAST_VIEWS * math.ceil(len(sent) / _LEAST_VIEWS)), item

    def _solve(self, size: Size, items: list["_Item"]) -> list[tuple[np.ndarray, ...]]:
        link, meter, states = self._link, self._evaluator.meter, len(self._link.gains)
        form = plain_forms(states, AllocatorConfig(), self._nats, link.peak_power_w is not None)[0]
        check_room(size, states, "channel.samples", "use fewer channel states or users", form is Newton.SMOOTHED)
        padding = [items[0]._replace(used=np.zeros(size.pairs, bool))] * (_BATCH - len(items))
        batch = _Item(*(np.stack(parts) for parts in zip(*items, *padding, strict=True)))
        with near_the_host(size.pairs * states):
            arguments = self._gain_per_w, link.probabilities, self._nats, link.peak_power_w, batch
            static = {"views": size.views, "form": form, "compiler_options": SMALL_STEPS}
            lowers_w, steps, *tables = run_in("float64", _bound_each, *arguments, **static)
        meter.count_allocations(steps.sum(), len(items))
        for _ in items:
            meter.charge_question(link.gains.shape[1], size.pairs, states)
        return list(zip(lowers_w * link.slot_s, *tables, strict=True))


class _Item(NamedTuple):
    user: np.ndarray
    view: np.ndarray
    warm_w: np.ndarray
    used: np.ndarray
    cutoff_w: Scalar


def _bound_each(
    gain_per_w: UserByState,
    probability: PerState,
    nats: Scalar,
    peak_w: Scalar | None,
    batch: _Item,
    views: int,
    form: Newton,
) -> tuple[jax.Array, ...]:
    blank = jnp.zeros((len(gain_per_w), views))

    def bound(item: _Item) -> tuple[jax.Array, ...]:
        problem = PairProblem(gain_per_w, probability, jnp.where(item.used, nats, 0), item.view, item.user, peak_w)
        config = AllocatorConfig(max_steps=_MOST_STEPS, tolerance=BOUND_TOLERANCE, threshold_w=item.cutoff_w)
        result = solve_pair_problem(problem, item.warm_w, item.cutoff_w, config, views, form)
        point, unit_w = result.point, result.unit_w

        def served_by(view: tuple[jax.Array, jax.Array]) -> jax.Array:
            return matmul(log1p(gain_per_w * view[0]), view[1] * probability) / nats

        by_view = point.power * (result.boost * unit_w)[:, None], point.share
        served = lax.cond(result.lower_w < item.cutoff_w, lambda: lax.map(served_by, by_view).T, lambda: blank)
        multipliers_w = blank.at[item.user, item.view].add(jnp.where(item.used, point.multipliers * unit_w, 0))
        return result.lower_w, result.steps, served, multipliers_w

    skipped = jnp.zeros(()), jnp.int32(0), blank, blank
    return lax.map(lambda item: lax.cond(item.used.any(), bound, lambda _: skipped, item), batch)
