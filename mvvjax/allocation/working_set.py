"""Large groups: most users get their rate for nothing, so solve for the weakest and check the others."""

from collections.abc import Callable

import numpy as np

from mvvjax.allocation.compact import Outcome
from mvvjax.allocation.pairs import Demand
from mvvjax.model.status import Status

# A Newton step costs the square of the pairs, so above this many it pays to solve a few smaller problems.
MOST_PAIRS_AT_ONCE = 128
_FIRST_SIZE = 32


def solve_by_weakest(demand: Demand, solve: Callable[[Demand, np.ndarray], Outcome], cutoff_w: float) -> Outcome:
    """`solve` takes a part of the demand and the places of its pairs. A part's lower bound holds for the whole."""
    used = np.flatnonzero(demand.need > 0)
    weakness = -(np.sqrt(demand.gain_per_w[used]) @ demand.probability)
    rank = _rank_within_view(demand.view[used], weakness)
    size = _FIRST_SIZE
    while size <= max(demand.view.max(), len(used) / 32):
        size *= 4
    chosen = used[np.argsort(rank, kind="stable")[:size]]
    while True:
        places = np.resize(chosen, size)
        need = demand.need[places] * (np.arange(size) < len(chosen))
        outcome = solve(Demand(demand.gain_per_w[places], demand.probability, need, demand.view[places]), places)
        others = np.setdiff1d(used, chosen)
        if outcome.code > Status.FEASIBLE or outcome.lower_w >= cutoff_w:
            return _unfinished(_for_all(outcome, demand, chosen, others, 0 * others))
        surplus = _rates(outcome, demand, others) - demand.need[others] * (1 + 64 * np.finfo(outcome.boost.dtype).eps)
        if (surplus >= 0).all():
            return _for_all(outcome, demand, chosen, others, surplus)
        size *= 2
        chosen = np.concatenate([chosen, others[np.argsort(surplus / demand.need[others])[: size - len(chosen)]]])


def _rank_within_view(view: np.ndarray, weakness: np.ndarray) -> np.ndarray:
    order = np.lexsort((-weakness, view))
    rank = np.empty(len(view), int)
    rank[order] = np.arange(len(view)) - np.searchsorted(view[order], view[order])
    return rank


def _rates(outcome: Outcome, demand: Demand, pairs: np.ndarray) -> np.ndarray:
    power_w = outcome.point.power.astype(float) * outcome.boost[:, None] * outcome.unit_w
    rates = np.empty(len(pairs))
    for view in np.unique(demand.view[pairs]):
        share, members = outcome.point.share[view], demand.view[pairs] == view
        snr = demand.gain_per_w[pairs[members]] * power_w[view]
        rates[members] = np.log1p(snr) @ (share * demand.probability)
    return rates


def _for_all(outcome: Outcome, demand: Demand, chosen: np.ndarray, others: np.ndarray, surplus: np.ndarray) -> Outcome:
    multipliers, surpluses = np.zeros((2, len(demand.need)))
    multipliers[chosen], surpluses[chosen] = (part[: len(chosen)] for part in outcome.point[:2])
    surpluses[others] = surplus
    return outcome._replace(point=outcome.point._replace(multipliers=multipliers, surplus=surpluses))


def _unfinished(outcome: Outcome) -> Outcome:
    """The part's allocation was not checked for the other users, so only its lower bound stands."""
    code = np.int32(Status.NOT_CONVERGED) if outcome.code <= Status.FEASIBLE else outcome.code
    return outcome._replace(code=code, upper_w=np.float64(np.inf))
