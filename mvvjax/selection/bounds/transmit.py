"""Lower bounds on the transmit energy that need no allocation.

Ask only that the views' time sums to one slot on average, and price it. The views then separate, and each costs at
least what any one of its users would cost alone. Every price gives a valid bound, so we take the best of a grid.
"""

import math

import numpy as np

from mvvjax.jaxtools import clock
from mvvjax.radio import capacity
from mvvjax.selection.bounds.symmetry import Marginal
from mvvjax.selection.problem import SelectionProblem

# The table's sizes. Each only tightens the bounds, at a cost that every search pays before it begins.
_PRICES, _MOST_LEVELS, _BISECTIONS = 96, 32, 16
# Bends the grid of prices towards its low end, where the views are few.
_GRID_BEND = 1.3
# Near the largest float; an energy beyond it counts as infinite.
_LARGEST_LOG = 690.0


class TransmitLowerBounds:
    def __init__(self, problem: SelectionProblem, classes: list[int], marginals: list[Marginal]) -> None:
        link, most_views = problem.link, problem.menus.most_views
        self._required_nats = required_nats = float(link.required_nats(problem.menus.least_rate_bps))
        self._most_j = min(float(link.most_transmit_j), math.exp(_LARGEST_LOG))
        gains, probabilities = _coarsened(marginals)
        with np.errstate(all="ignore"):
            log_gain = np.log(gains) - math.log(link.noise_w) - math.log(link.slot_s)
            self.prices_j = np.exp(_log_prices(log_gain, required_nats, most_views))
            self._alone_j = _cost_alone(log_gain, probabilities, required_nats, self.prices_j)
        # Capped so that sums stay finite, which only lowers the bounds.
        self._alone_j = np.minimum(self._alone_j, math.exp(_LARGEST_LOG + 9))
        per_user = np.sort(self._alone_j[classes], axis=0)
        # Each view has a user, no user has more than two, and the weakest user has one.
        cheapest = np.cumsum(np.repeat(per_user, 2, axis=0), axis=0)[: most_views - 1]
        totals = np.vstack([per_user[-1], per_user[-1] + cheapest])
        self.by_count_j = [0.0, *(self._capped(lower_j) for lower_j in (totals - self.prices_j).max(axis=1))]
        if problem.out_of_reach().any():
            self.by_count_j[1:] = [math.inf] * most_views
        self.least_j = per_user[0]
        self._known: dict[tuple[int, ...], float] = {}
        self._classes = classes
        self.weakness = np.argsort(np.argsort(self._alone_j[:, _PRICES // 2]))[classes].tolist()

    def per_view_j(self, wanted: np.ndarray, opt_out_j: np.ndarray, grid_size: int) -> np.ndarray:
        """[N, prices]: the least that a sent view costs, given that each who requests it joins or pays to opt out."""
        lowers_j = np.tile(self.least_j, (grid_size, 1))
        paid_j = np.zeros(grid_size)
        best_j = np.full_like(lowers_j, np.inf)
        for user in np.argsort(self.weakness)[::-1]:
            view = wanted[user]
            best_j[view] = np.minimum(best_j[view], paid_j[view] + self._alone_j[self._classes[user]])
            paid_j[view] += opt_out_j[user]
        return np.minimum(best_j, lowers_j + paid_j[:, None])

    def costs_alone_j(self, marginals: list[Marginal], prices_j: np.ndarray) -> np.ndarray:
        """[marginals, prices], for further users, whose gains are the SNR that a joule gives."""
        gains, probabilities = _coarsened(marginals)
        with np.errstate(all="ignore"):
            costs_j = _cost_alone(np.log(gains), probabilities, self._required_nats, prices_j)
        return np.minimum(costs_j, math.exp(_LARGEST_LOG + 9))

    def of(self, uses: list[tuple[int, ...]], views: int) -> float:
        """For a selection of this many views in which each user has at least these."""
        weakest: dict[int, int] = {}
        for user, own in enumerate(uses):
            for view in own:
                if view not in weakest or self.weakness[user] > self.weakness[weakest[view]]:
                    weakest[view] = user
        key = views, *sorted(self._classes[user] for user in weakest.values())
        if key not in self._known:
            total = self._alone_j[list(key[1:])].sum(axis=0) - self.prices_j
            if views > len(weakest):
                total = total + (views - len(weakest)) * self.least_j
            self._known[key] = max(self._capped(total.max()), self.by_count_j[views])
        return self._known[key]

    def _capped(self, energy_j: float) -> float:
        return math.inf if energy_j > self._most_j else max(float(energy_j), 0.0)


def _coarsened(marginals: list[Marginal]) -> tuple[np.ndarray, np.ndarray]:
    """[classes, levels] tables. Gains are only ever raised, which keeps the bound valid."""
    width = min(max(len(marginal.gains) for marginal in marginals), _MOST_LEVELS)
    gains, probabilities = np.zeros((2, len(marginals), width))
    for row, (levels, chances) in enumerate(marginals):
        bins = np.arange(len(levels))
        if len(levels) > width:
            # Finer near the top, where a user alone would do its receiving.
            bins = np.minimum(((np.cumsum(chances) - chances) ** 2 * width).astype(int), width - 1)
        np.maximum.at(gains[row], bins, levels * (chances > 0))
        np.add.at(probabilities[row], bins, chances)
    return gains, probabilities


def _log_prices(log_gain: np.ndarray, required_nats: float, most_views: int) -> np.ndarray:
    """From the price at which one view fills the slot to that for all; dense where the views are few."""
    best = log_gain.max(axis=1)
    has_gain = best[np.isfinite(best)] if np.isfinite(best).any() else np.zeros(1)
    least = 2 * math.log(min(required_nats, 1)) + min(required_nats, _LARGEST_LOG) - 2 - has_gain.max()
    most = required_nats * most_views + math.log1p(required_nats * most_views) + 1 - has_gain.min()
    return np.minimum(least + (most - least) * np.linspace(0, 1, _PRICES) ** _GRID_BEND, _LARGEST_LOG + 8)


def _cost_alone(
    log_gain: np.ndarray, probabilities: np.ndarray, required_nats: float, prices_j: np.ndarray
) -> np.ndarray:
    """[classes, prices]: the dual bound on one user's energy plus its priced time. Any level is valid."""
    log_gain, probabilities, log_price = log_gain.T[:, :, None], probabilities.T[:, :, None], np.log(prices_j)
    top = log_gain.max(axis=0)
    has_gain = (probabilities * np.isfinite(log_gain)).sum(axis=0)
    bottom = np.where(np.isfinite(log_gain), log_gain, top).min(axis=0)

    low = -top + 0 * log_price
    width = np.maximum(log_price + 2, required_nats / has_gain - bottom + 2) - low
    for _ in range(_BISECTIONS):
        clock.check()
        width = width / 2
        nats = capacity.nats_at_level(low + width, log_gain)
        is_worth_time = capacity.value_per_level(nats) > np.exp(log_price - (low + width))
        low = low + width * ((probabilities * nats * is_worth_time).sum(axis=0) < required_nats)
    log_level = np.minimum(low, _LARGEST_LOG + 8)
    cost_j = capacity.least_energy_alone(log_level, log_gain, probabilities, required_nats, log_price)
    return np.where(has_gain > 0, np.fmax(cost_j, 0) * (1 - 1e-9), np.inf)
