"""Large groups: most users get their rate for nothing, so solve for the weakest and check the others."""

from collections.abc import Callable

import numpy as np

from mvvjax.allocation.kernel import KernelResult
from mvvjax.allocation.pairs import PairProblem
from mvvjax.model.status import Status

# A Newton step costs the square of the pairs, so above this many it pays to solve a few smaller problems.
MOST_PAIRS_AT_ONCE = 128
_FIRST_SIZE = 32
# A smaller share of the pairs would only be doubled at once. The first sizes lie far apart, since each is compiled.
_LEAST_BINDING_SHARE, _FIRST_GROWTH = 1 / 32, 4
# Covers the rounding of a rate, in units of the floats' epsilon.
_RATE_MARGIN = 64


def solve_by_weakest(
    pair_problem: PairProblem, solve: Callable[[PairProblem, np.ndarray], KernelResult], cutoff_w: float
) -> KernelResult:
    """`solve` takes a part of the problem and the places of its pairs. A part's lower bound holds for the whole."""
    used = np.flatnonzero(pair_problem.required_nats > 0)
    weakness = -(np.sqrt(pair_problem.gain_per_w[used]) @ pair_problem.probability)
    rank = _rank_within_view(pair_problem.view[used], weakness)
    size = _FIRST_SIZE
    while size <= max(pair_problem.view.max(), len(used) * _LEAST_BINDING_SHARE):
        size *= _FIRST_GROWTH
    chosen = used[np.argsort(rank, kind="stable")[:size]]
    while True:
        places = np.resize(chosen, size)
        required_nats = pair_problem.required_nats[places] * (np.arange(size) < len(chosen))
        result = solve(
            PairProblem(
                pair_problem.gain_per_w[places], pair_problem.probability, required_nats, pair_problem.view[places]
            ),
            places,
        )
        others = np.setdiff1d(used, chosen)
        if result.code > Status.FEASIBLE or result.lower_w >= cutoff_w:
            return _unfinished(_for_all(result, pair_problem, chosen, others, 0 * others))
        surplus = _rates(result, pair_problem, others) - pair_problem.required_nats[others] * (
            1 + _RATE_MARGIN * np.finfo(result.boost.dtype).eps
        )
        if (surplus >= 0).all():
            return _for_all(result, pair_problem, chosen, others, surplus)
        size *= 2
        chosen = np.concatenate(
            [chosen, others[np.argsort(surplus / pair_problem.required_nats[others])[: size - len(chosen)]]]
        )


def _rank_within_view(view: np.ndarray, weakness: np.ndarray) -> np.ndarray:
    order = np.lexsort((-weakness, view))
    rank = np.empty(len(view), int)
    rank[order] = np.arange(len(view)) - np.searchsorted(view[order], view[order])
    return rank


def _rates(result: KernelResult, pair_problem: PairProblem, pairs: np.ndarray) -> np.ndarray:
    power_w = result.point.power.astype(float) * result.boost[:, None] * result.unit_w
    rates = np.empty(len(pairs))
    for view in np.unique(pair_problem.view[pairs]):
        share, members = result.point.share[view], pair_problem.view[pairs] == view
        snr = pair_problem.gain_per_w[pairs[members]] * power_w[view]
        rates[members] = np.log1p(snr) @ (share * pair_problem.probability)
    return rates


def _for_all(
    result: KernelResult, pair_problem: PairProblem, chosen: np.ndarray, others: np.ndarray, surplus: np.ndarray
) -> KernelResult:
    multipliers, surpluses = np.zeros((2, len(pair_problem.required_nats)))
    multipliers[chosen], surpluses[chosen] = (
        part[: len(chosen)] for part in (result.point.multipliers, result.point.surplus)
    )
    surpluses[others] = surplus
    return result._replace(point=result.point._replace(multipliers=multipliers, surplus=surpluses))


def _unfinished(result: KernelResult) -> KernelResult:
    """The part's allocation was not checked for the other users, so only its lower bound stands."""
    code = np.int32(Status.NOT_CONVERGED) if result.code <= Status.FEASIBLE else result.code
    return result._replace(code=code, upper_w=np.float64(np.inf))
