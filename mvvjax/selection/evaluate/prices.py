"""What the prices of time in an allocation say of other selections."""

from typing import NamedTuple

import numpy as np

from mvvjax.allocation import Plan
from mvvjax.jaxtools.compiler_options import QUICK_COMPILATION
from mvvjax.jaxtools.programs import run_in
from mvvjax.selection.bounds.time_prices import TimePrices, levels_of, time_prices
from mvvjax.selection.menus.ways import Uses
from mvvjax.selection.problem import SelectionProblem

# A view's rate, and its users. It costs the same wherever it lies.
Group = tuple[float, tuple[int, ...]]
# Sums of many such costs stay finite.
_MOST_COST_J = 1e290


class Priced(NamedTuple):
    lower_j: float  # of the allocation
    was_cut: bool
    prices: TimePrices | None  # with the views in the order of their groups; none if the allocation has no valid point


def groups_in(uses: Uses, rates_bps: list[float]) -> list[tuple[Group, int]]:
    """In order, each with its view."""
    members: dict[int, list[int]] = {}
    for user, views in enumerate(uses):
        for view in views:
            members.setdefault(view, []).append(user)
    return sorted(((rates_bps[view], tuple(users)), view) for view, users in members.items())


def prices_in(problem: SelectionProblem, plan: Plan, views: list[int]) -> TimePrices | None:
    """With the costs of these views."""
    if not plan.upper_j < np.inf:
        return None
    menus, link, column = problem.menus, problem.link, plan.pairs.column
    posed = link, levels_of(plan, link), menus.view_rate_bps[column], menus.rate_bps
    prices = run_in("float64", time_prices, *posed, compiler_options=QUICK_COMPILATION)
    if not all(np.all(part < _MOST_COST_J) for part in prices if part is not None):
        return None
    return prices.of_views(np.searchsorted(column[: len(views)], views))
