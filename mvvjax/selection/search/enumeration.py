"""Algorithm 1: every selection, in Lemma 2's reduced space where the lemma applies."""

import math
from collections.abc import Callable

import jax
import numpy as np

from mvvjax.allocation.config import AllocatorConfig
from mvvjax.allocation.sizes import selection_size
from mvvjax.allocation.traced import allocate_traced
from mvvjax.jaxtools.primitive import solve_each
from mvvjax.jaxtools.programs import run_in
from mvvjax.model.errors import InputError
from mvvjax.model.link import Link
from mvvjax.model.shapes import Count, Indices, PerSelection, Scalar, Selections, UserByView
from mvvjax.model.solution import Solution
from mvvjax.model.status import Status
from mvvjax.selection.bounds.reach import out_of_reach
from mvvjax.selection.evaluate.candidate import NOTHING, Candidate, Rank
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.evaluate.tolerances import FULL_TOLERANCE
from mvvjax.selection.menus import matrix_of, menu_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.search.conclusion import conclude

MOST_SELECTIONS = 20_000_000
# Allocations times their states and users: some minutes on a CPU.
_MOST_ALLOCATION_WORK = 1e9
# About 2 GB.
_MOST_GROUPINGS = 4_000_000
# Selections are listed, and allocated, in pieces that take a fraction of a second.
_ENTRIES_AT_ONCE, _BATCH = 2**21, 32


def lemma_2_views(problem: SelectionProblem) -> np.ndarray:
    """[N] mask of the views that an optimum may need: the union of equation (23), or all outside its conditions."""
    size, reach = problem.grid.size, int(problem.reach[0])
    applies = (problem.reach == reach).all() and (problem.user_cost_j >= problem.server_synthesis_j).all()
    if problem.is_for_utility or len(problem.wanted) < 2 or not applies:
        return np.ones(size, bool)
    views, requests, kept = np.arange(size), np.unique(problem.wanted), np.zeros(size, bool)
    kept[requests] = True
    for place, low in enumerate(requests):
        high = requests[place + 1 :]
        first, last = np.maximum(low + 1, high - reach), np.minimum(low + reach, high - 1)  # of the views between
        near = high[(first <= last) | (high <= low + reach)]
        kept |= np.isin(views, near - reach) | ((views == low + reach) & (len(near) > 0))
        if len(apart := near[near > low + reach]):
            kept |= (views >= max(low + 1, apart[0] - reach)) & (views <= low + reach) & ~problem.grid.is_virtual
    return kept


def _menus(problem: SelectionProblem) -> list[np.ndarray]:
    """Each user's choices, as rows of (left, right); the own view is on both sides."""
    kept = np.flatnonzero(lemma_2_views(problem)).tolist()
    menus = [menu_of(*user, kept) for user in zip(problem.wanted.tolist(), problem.reach.tolist(), strict=True)]
    size = math.prod(menu.size for menu in menus)
    if size > MOST_SELECTIONS:
        count = f"{size:,}" if size < 10**15 else f"about 10^{math.log10(size):.0f}"
        raise InputError(
            f"method: enumerate would visit {count} selections, over its limit of {MOST_SELECTIONS:,}; "
            "the exact method proves the same optimum"
        )
    return [np.array([(views[0], views[-1]) for views in menu.choices()]) for menu in menus]


def _choices(menus: list[np.ndarray], numbers: np.ndarray) -> np.ndarray:
    """[selections, K, 2] for these places in the product of the menus."""
    rows = []
    for menu in menus:
        numbers, digit = np.divmod(numbers, len(menu))
        rows.append(menu[digit])
    return np.stack(rows, axis=1)


def _distinct(evaluator: Evaluator, menus: list[np.ndarray], progress: Callable[[str], None]) -> np.ndarray:
    """Rows of (loss, synthesis energy, place), in rank order, for the best selection of each grouping of users."""
    problem, size = evaluator.problem, math.prod(len(menu) for menu in menus)
    # A view's group is a bit for each user who has a choice, and above those the view itself if any other uses it.
    free = [user for user, menu in enumerate(menus) if len(menu) > 1]
    fixed_groups = np.zeros(problem.grid.size, np.int64)
    for view in (menu[0, 0] for menu in menus if len(menu) == 1):
        fixed_groups[view] = (view + 1) << len(free)
    best: dict[bytes, tuple[float, float, int]] = {}
    at_once = max(_ENTRIES_AT_ONCE // (problem.grid.size + len(menus)), 1)
    for first in range(0, size, at_once):
        progress(f"Listing selections: {first:,} of {size:,}")
        numbers = np.arange(first, min(first + at_once, size))
        choices, rows = _choices(menus, numbers), np.arange(len(numbers))[:, None]
        groups = np.tile(fixed_groups, (len(numbers), 1))
        for bit, user in enumerate(free):
            groups[rows, choices[:, user]] |= 1 << bit
        loss = evaluator.losses.table[np.arange(len(menus))[:, None], choices].max(axis=2).sum(axis=1)
        synthesis_j = (groups > 0) @ problem.view_cost_j + (choices[..., 0] != choices[..., 1]) @ problem.user_cost_j
        # Under a budget, a selection with fewer virtual views can win although it ranks later.
        virtual = ((groups > 0) & problem.grid.is_virtual).sum(axis=1) * (problem.is_for_utility)
        keys = np.column_stack([np.sort(groups, axis=1)[:, -2 * len(menus) :], virtual])
        order = np.lexsort((synthesis_j, loss))
        whole_keys = np.ascontiguousarray(keys[order]).view(f"V{keys.shape[1] * keys.itemsize}").ravel()
        for key, at in zip(*np.unique(whole_keys, return_index=True), strict=True):
            entry = loss[order[at]], synthesis_j[order[at]], numbers[order[at]]
            best[key.tobytes()] = min(best.get(key.tobytes(), entry), entry)
        if len(best) > _MOST_GROUPINGS or len(best) * problem.link.gains.size > _MOST_ALLOCATION_WORK:
            raise InputError(
                f"method: enumerate would solve {len(best):,} allocations or more over {len(problem.link.gains):,} "
                "states, which is too many; the exact method proves the same optimum"
            )
    return np.array(sorted(best.values()))


def _bounds_j(link: Link, item: tuple[UserByView, Scalar]) -> tuple[Scalar, Scalar, Count]:
    y, spare_j = item
    config = AllocatorConfig(tolerance=FULL_TOLERANCE, threshold_w=spare_j / link.slot_s)
    answer = allocate_traced(y, link, config, None, False, selection_size(*y.shape))
    overflow_j = jax.numpy.where(answer.status_code == Status.OVERFLOW, np.inf, 0)
    return answer.lower_bound_j + overflow_j, answer.transmit_j, answer.steps


def _transmit_bounds(link: Link, ys: Selections, spares_j: PerSelection) -> tuple[PerSelection, PerSelection, Indices]:
    return solve_each(_bounds_j, link, (ys, spares_j), ys.any(axis=(1, 2)))


def enumerated(problem: SelectionProblem, request: SolveRequest) -> Solution:
    evaluator = Evaluator(problem, request.meter)
    return conclude(evaluator, *_enumerate_all(evaluator, request.progress), request)


def _enumerate_all(evaluator: Evaluator, progress: Callable[[str], None]) -> tuple[Candidate, Rank]:
    """The best selection, and a (loss, energy) that none ranks before."""
    problem, menus = evaluator.problem, _menus(evaluator.problem)
    best, bound = NOTHING, NOTHING.rank
    if out_of_reach(problem.link).any():
        return best, bound
    ranked = _distinct(evaluator, menus, progress)
    for first in range(0, len(ranked), _BATCH):
        progress(f"Allocating: {first:,} of {len(ranked):,} groupings")
        if tuple(ranked[first, :2]) >= best.rank:
            break
        choices = _choices(menus, ranked[first : first + _BATCH, 2].astype(int)).tolist()
        batch = [[tuple(sorted(set(views))) for views in selection] for selection in choices]
        ys = np.zeros((_BATCH, *problem.own.shape))  # an empty selection is passed over
        ys[: len(batch)] = [matrix_of(uses, problem.grid.size) for uses in batch]
        lowers_j, uppers_j, steps = run_in("float64", _transmit_bounds, problem.link, ys, problem.spare_j(ys))
        evaluator.meter.count_allocations(steps[: len(batch)].sum(), len(batch))
        for uses, lower_j, upper_j in zip(batch, lowers_j, uppers_j, strict=False):
            loss, server_j, handsets_j, _ = evaluator.costs(uses)
            if problem.affords(server_j + lower_j):
                bound = min(bound, (loss, float(server_j + handsets_j + lower_j)))
            if problem.affords(server_j + upper_j):
                best = min(best, Candidate(loss, float(server_j + handsets_j + upper_j), uses))
    return best, bound
