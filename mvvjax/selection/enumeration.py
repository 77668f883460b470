"""Algorithm 1: every selection, in Lemma 2's reduced space where the lemma applies."""

import itertools
import math
from collections.abc import Callable

import jax
import numpy as np

from mvvjax.allocation.compact import Settings
from mvvjax.allocation.pairs import selection_size
from mvvjax.allocation.traced import allocate_traced
from mvvjax.jaxtools.primitive import solve_each
from mvvjax.jaxtools.programs import run_in
from mvvjax.model.errors import InputError
from mvvjax.model.link import Link
from mvvjax.model.status import Status
from mvvjax.selection.cell import Cell
from mvvjax.selection.judge import FULL_TOLERANCE, NOTHING, Candidate, Judge, matrix_of

MOST_SELECTIONS = 20_000_000
# Allocations times their states and users: some minutes on a CPU.
_MOST_ALLOCATION_WORK = 1e9
# About 2 GB.
_MOST_GROUPINGS = 4_000_000
_ENTRIES_AT_ONCE = 2**21
_BATCH = 32


def lemma_2_views(cell: Cell) -> np.ndarray:
    """[N] mask of the views that an optimum may need: the union of equation (23), or all outside its conditions."""
    size, reach = cell.grid.size, int(cell.reach[0])
    applies = (cell.reach == reach).all() and (cell.user_cost_j >= cell.server_synthesis_j).all()
    if cell.utility is not None or len(cell.wanted) < 2 or not applies:
        return np.ones(size, bool)
    views, requests, kept = np.arange(size), np.unique(cell.wanted), np.zeros(size, bool)
    kept[requests] = True
    for place, low in enumerate(requests):
        high = requests[place + 1 :]
        first, last = np.maximum(low + 1, high - reach), np.minimum(low + reach, high - 1)  # of the views between
        near = high[(first <= last) | (high <= low + reach)]
        kept |= np.isin(views, near - reach) | ((views == low + reach) & (len(near) > 0))
        if len(apart := near[near > low + reach]):
            kept |= (views >= max(low + 1, apart[0] - reach)) & (views <= low + reach) & ~cell.grid.is_virtual
    return kept


def _menus(cell: Cell) -> list[np.ndarray]:
    """Each user's choices, as rows of (left, right); the own view is on both sides."""
    _, left, right = (window & lemma_2_views(cell) for window in cell.windows())
    size = math.prod((1 + left.sum(axis=1) * right.sum(axis=1)).tolist())
    if size > MOST_SELECTIONS:
        count = f"{size:,}" if size < 10**15 else f"about 10^{math.log10(size):.0f}"
        raise InputError(
            f"method: enumerate would visit {count} selections, over its limit of {MOST_SELECTIONS:,}; "
            "the exact method proves the same optimum"
        )
    return [
        np.array([(wanted, wanted), *itertools.product(np.flatnonzero(lefts), np.flatnonzero(rights))])
        for wanted, lefts, rights in zip(cell.wanted, left, right, strict=True)
    ]


def _choices(menus: list[np.ndarray], numbers: np.ndarray) -> np.ndarray:
    """[selections, K, 2] for these places in the product of the menus."""
    rows = []
    for menu in menus:
        numbers, digit = np.divmod(numbers, len(menu))
        rows.append(menu[digit])
    return np.stack(rows, axis=1)


def _distinct(judge: Judge, menus: list[np.ndarray], progress: Callable[[str], None]) -> np.ndarray:
    """Rows of (loss, synthesis energy, place), in rank order, for the best selection of each grouping of users."""
    cell, size = judge.cell, math.prod(len(menu) for menu in menus)
    # A view's group is a bit for each user who has a choice, and above those the view itself if any other uses it.
    free = [user for user, menu in enumerate(menus) if len(menu) > 1]
    fixed_groups = np.zeros(cell.grid.size, np.int64)
    for view in (menu[0, 0] for menu in menus if len(menu) == 1):
        fixed_groups[view] = (view + 1) << len(free)
    best: dict[bytes, tuple[float, float, int]] = {}
    at_once = max(_ENTRIES_AT_ONCE // (cell.grid.size + len(menus)), 1)
    for first in range(0, size, at_once):
        progress(f"Listing selections: {first:,} of {size:,}")
        numbers = np.arange(first, min(first + at_once, size))
        choices, rows = _choices(menus, numbers), np.arange(len(numbers))[:, None]
        groups = np.tile(fixed_groups, (len(numbers), 1))
        for bit, user in enumerate(free):
            groups[rows, choices[:, user]] |= 1 << bit
        loss = judge.losses[np.arange(len(menus))[:, None], choices].max(axis=2).sum(axis=1)
        synthesis_j = (groups > 0) @ cell.view_cost_j + (choices[..., 0] != choices[..., 1]) @ cell.user_cost_j
        # Under a budget, a selection with fewer virtual views can win although it ranks later.
        virtual = ((groups > 0) & cell.grid.is_virtual).sum(axis=1) * (cell.utility is not None)
        keys = np.column_stack([np.sort(groups, axis=1)[:, -2 * len(menus) :], virtual])
        order = np.lexsort((synthesis_j, loss))
        whole_keys = np.ascontiguousarray(keys[order]).view(f"V{keys.shape[1] * keys.itemsize}").ravel()
        for key, at in zip(*np.unique(whole_keys, return_index=True), strict=True):
            entry = loss[order[at]], synthesis_j[order[at]], numbers[order[at]]
            best[key.tobytes()] = min(best.get(key.tobytes(), entry), entry)
        if len(best) > _MOST_GROUPINGS or len(best) * cell.link.gains.size > _MOST_ALLOCATION_WORK:
            raise InputError(
                f"method: enumerate would solve {len(best):,} allocations or more over {len(cell.link.gains):,} "
                "states, which is too many; the exact method proves the same optimum"
            )
    return np.array(sorted(best.values()))


def _bounds_j(link: Link, item: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
    y, spare_j = item
    settings = Settings(tolerance=FULL_TOLERANCE, threshold_w=spare_j / link.slot_s)
    answer = allocate_traced(y, link, settings, None, False, selection_size(*y.shape))
    return answer.lower_bound_j + jax.numpy.where(answer.status_code == Status.OVERFLOW, np.inf, 0), answer.transmit_j


def _transmit_bounds(link: Link, ys: jax.Array, spares_j: jax.Array) -> tuple[jax.Array, jax.Array]:
    return solve_each(_bounds_j, link, (ys, spares_j), ys.any(axis=(1, 2)))


def enumerate_all(judge: Judge, progress: Callable[[str], None]) -> tuple[Candidate, tuple[float, float]]:
    """The best selection, and a (loss, energy) that none ranks before."""
    cell, menus = judge.cell, _menus(judge.cell)
    ranked = _distinct(judge, menus, progress)
    best, bound = NOTHING, NOTHING[:2]
    for first in range(0, len(ranked), _BATCH):
        progress(f"Allocating: {first:,} of {len(ranked):,} groupings")
        if tuple(ranked[first, :2]) >= best[:2]:
            break
        choices = _choices(menus, np.resize(ranked[first : first + _BATCH, 2], _BATCH).astype(int)).tolist()
        batch = [[tuple(sorted(set(views))) for views in selection] for selection in choices]
        ys = np.array([matrix_of(uses, cell.grid.size) for uses in batch])
        for uses, lower_j, upper_j in zip(
            batch, *run_in("float64", _transmit_bounds, cell.link, ys, cell.spare_j(ys)), strict=True
        ):
            loss, server_j, handsets_j, _ = judge.costs(uses)
            if cell.affords(server_j + lower_j):
                bound = min(bound, (loss, float(server_j + handsets_j + lower_j)))
            if cell.affords(server_j + upper_j):
                best = min(best, Candidate(loss, float(server_j + handsets_j + upper_j), uses))
    return best, bound
