"""`enumerate`, the paper's Algorithm 1: every selection, in Lemma 2's reduced space where the lemma applies."""

import math
from collections.abc import Callable

import jax
import numpy as np

from mvvjax.allocation import AllocatorConfig
from mvvjax.jaxtools.primitive import solve_each
from mvvjax.jaxtools.programs import run_in
from mvvjax.model.errors import InputError
from mvvjax.model.solution import Solution
from mvvjax.model.status import Status
from mvvjax.selection.conclusion import solution_for
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.evaluate.tolerances import FULL_TOLERANCE
from mvvjax.selection.menus.ways import Way, matrix_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.ranking import NOTHING, Candidate, Rank
from mvvjax.selection.request import SolveRequest
from mvvjax.shapes import Count, Indices, PerSelection, Scalar, Selections, UserByView

MOST_SELECTIONS = 20_000_000
# Allocations times their states and users: some minutes on a CPU.
_MOST_ALLOCATION_WORK = 1e9
# About 2 GB.
_MOST_GROUPINGS = 4_000_000
# Selections are listed, and allocated, in pieces that take a fraction of a second.
_ENTRIES_AT_ONCE, _BATCH = 2**21, 32


def lemma_2_views(problem: SelectionProblem) -> np.ndarray:
    """[N] mask of the views that an optimum may need: the union of equation (23), or all outside its conditions."""
    menus = problem.menus
    size, reach = menus.grid.size, int(menus.reach[0])
    applies = (menus.reach == reach).all() and (menus.user_cost_j >= menus.server_synthesis_j).all()
    # Its proof merges two views of one rate, and serves everybody.
    applies &= not (problem.link.radio.is_worst_user or np.ptp(menus.rate_bps) > 0 or menus.may_leave_out)
    if menus.is_for_utility or len(menus.wanted) < 2 or not applies:
        return np.ones(size, bool)
    views, requests, kept = np.arange(size), np.unique(menus.wanted), np.zeros(size, bool)
    kept[requests] = True
    for place, low in enumerate(requests):
        high = requests[place + 1 :]
        first, last = np.maximum(low + 1, high - reach), np.minimum(low + reach, high - 1)  # of the views between
        near = high[(first <= last) | (high <= low + reach)]
        kept |= np.isin(views, near - reach) | ((views == low + reach) & (len(near) > 0))
        if len(apart := near[near > low + reach]):
            kept |= (views >= max(low + 1, apart[0] - reach)) & (views <= low + reach) & ~menus.grid.is_virtual
    return kept


def _every_way(evaluator: Evaluator) -> list[list[Way]]:
    ways, kept = evaluator.ways, np.flatnonzero(lemma_2_views(evaluator.problem)).tolist()
    usable = [ways.usable(user, kept) for user in range(len(ways.wanted))]
    size = math.prod(each.way_count for each in usable)
    if size > MOST_SELECTIONS:
        count = f"{size:,}" if size < 10**15 else f"about 10^{math.log10(size):.0f}"
        raise InputError(
            f"method: enumerate would visit {count} selections, over its limit of {MOST_SELECTIONS:,}; "
            "the exact method proves the same optimum"
        )
    return [ways.menu(user, each) for user, each in enumerate(usable)]


def _places(menus: list[list[Way]], numbers: np.ndarray) -> list[np.ndarray]:
    """In each user's menu, for these places in their product."""
    places = []
    for menu in menus:
        numbers, digit = np.divmod(numbers, len(menu))
        places.append(digit)
    return places


def _distinct(problem: SelectionProblem, menus: list[list[Way]], progress: Callable[[str], None]) -> np.ndarray:
    """Rows of (loss, synthesis energy, place), in rank order, for the best selection of each grouping of users."""
    size, grid = math.prod(len(menu) for menu in menus), problem.menus.grid
    costs = [np.array([way[:2] for way in menu]) for menu in menus]
    # A view's group is a bit for each user who has a choice. Above those stands the view itself if any other user
    # takes it, and otherwise its rate.
    free = {
        user: np.array([np.resize(way.views or grid.size, 2) for way in menu])
        for user, menu in enumerate(menus)
        if menu[1:]
    }
    is_fixed = np.isin(np.arange(grid.size), [view for menu in menus if not menu[1:] for view in menu[0].views])
    rates = np.unique(problem.menus.view_rate_bps, return_inverse=True)[1]
    kinds = np.where(is_fixed, grid.size + np.arange(grid.size), rates).astype(np.int64) << len(free)
    best: dict[bytes, tuple[float, float, int]] = {}
    at_once = max(_ENTRIES_AT_ONCE // (grid.size + len(menus)), 1)
    for first in range(0, size, at_once):
        progress(f"Listing selections: {first:,} of {size:,}")
        numbers = np.arange(first, min(first + at_once, size))
        places, rows = _places(menus, numbers), np.arange(len(numbers))[:, None]
        groups = np.zeros((len(numbers), grid.size + 1), np.int64)  # last, those who are left out
        for bit, (user, views) in enumerate(free.items()):
            groups[rows, views[places[user]]] |= 1 << bit
        groups = groups[:, :-1]
        is_sent = (groups > 0) | is_fixed
        loss, users_j = np.sum([own[place] for own, place in zip(costs, places, strict=True)], axis=0).T
        synthesis_j = (is_sent * problem.menus.view_cost_j).sum(axis=1) + users_j
        # Under a budget, a selection with fewer virtual views can win although it ranks later.
        virtual = (is_sent & grid.is_virtual).sum(axis=1) * problem.is_for_utility
        keys = np.column_stack([np.sort((groups | kinds) * is_sent, axis=1)[:, -problem.menus.most_views :], virtual])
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


def _bounds_j(problem: SelectionProblem, y: UserByView) -> tuple[Scalar, Scalar, Count]:
    plan = problem.plan(y, AllocatorConfig(tolerance=FULL_TOLERANCE))
    return jax.numpy.where(plan.status_code == Status.OVERFLOW, np.inf, plan.lower_j), plan.upper_j, plan.steps


def _transmit_bounds(problem: SelectionProblem, ys: Selections) -> tuple[PerSelection, PerSelection, Indices]:
    return solve_each(_bounds_j, problem, ys, ys.any(axis=(1, 2)))


def enumeration(problem: SelectionProblem, request: SolveRequest) -> Solution:
    evaluator = Evaluator(problem, request.meter)
    best, bound = _enumerate_all(evaluator, request.progress)
    y = None if best.uses is None else matrix_of(best.uses, problem.menus.grid.size)
    return solution_for(problem, y, request, evaluator.bound_at(bound, y))


def _enumerate_all(evaluator: Evaluator, progress: Callable[[str], None]) -> tuple[Candidate, Rank]:
    """The best selection, and a (loss, energy) that none ranks before."""
    problem, menus = evaluator.problem, _every_way(evaluator)
    best, bound = NOTHING, NOTHING.rank
    if problem.out_of_reach().any():
        return best, bound
    ranked = _distinct(problem, menus, progress)
    for first in range(0, len(ranked), _BATCH):
        progress(f"Allocating: {first:,} of {len(ranked):,} groupings")
        if tuple(ranked[first, :2]) >= best.rank:
            break
        places = np.transpose(_places(menus, ranked[first : first + _BATCH, 2].astype(int))).tolist()
        batch = [[menu[place].views for menu, place in zip(menus, each, strict=True)] for each in places]
        ys = np.zeros((_BATCH, *problem.menus.shape))  # an empty selection is passed over
        ys[: len(batch)] = [matrix_of(uses, problem.menus.grid.size) for uses in batch]
        lowers_j, uppers_j, steps = run_in("float64", _transmit_bounds, problem, ys)
        evaluator.meter.count_allocations(steps[: len(batch)].sum(), len(batch))
        for uses, lower_j, upper_j in zip(batch, lowers_j, uppers_j, strict=False):
            loss, server_j, users_j, _ = evaluator.ways.costs(uses)
            if problem.affords(server_j + lower_j):
                bound = min(bound, (loss, float(server_j + users_j + lower_j)))
            if problem.affords(server_j + upper_j):
                best = min(best, Candidate(loss, float(server_j + users_j + upper_j), uses))
    return best, bound
