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
        self._on_air_j = float(link.energy_j(link.slot_s, 0.0))
        self._most_nats = float(link.limit.capped(math.inf)) if link.limit.caps_rate else None
        # A view's cost is convex in its rate, and so grows at least in proportion.
        self._scales: list[float] = (problem.menus.view_rate_bps / problem.menus.least_rate_bps).tolist()
        gains, probabilities = _coarsened(marginals)
        is_present, kinds = problem.menus.is_present, np.array(classes)
        present = kinds[is_present] if is_present.any() else kinds
        with np.errstate(all="ignore"):
            log_gain = np.log(gains) - math.log(link.noise_w) - math.log(link.slot_s)
            self.prices_j = np.exp(_log_prices(log_gain[present], required_nats, most_views))
            self._alone_j = self._cost_alone(log_gain, probabilities, self.prices_j)
        per_user = np.sort(self._alone_j[present], axis=0)
        # Each view has a user, no user has more than two, and the weakest of those who must be served has one.
        cheapest = np.cumsum(np.repeat(per_user, 2, axis=0), axis=0)[: most_views - 1]
        first = np.vstack([per_user[0], self._alone_j[kinds[problem.menus.must_serve]]]).max(axis=0)
        lowers_j = (np.vstack([first, first + cheapest]) - self.prices_j).max(axis=1)
        fitting = 0 if problem.out_of_reach().any() else link.limit.capped(math.inf) / required_nats * (1 + 1e-9)
        lowers_j = lowers_j[: int(min(fitting, most_views))]
        self.by_count_j = [0.0, *map(self._capped, lowers_j), *[math.inf] * (most_views - len(lowers_j))]
        self.least_j = per_user[0]
        self._known: dict[tuple, float] = {}
        self._classes = classes
        self.weakness = np.argsort(np.argsort(self._alone_j[:, _PRICES // 2]))[classes].tolist()

    def per_view_j(self, wanted: np.ndarray, opt_out_j: np.ndarray) -> np.ndarray:
        """[N, prices]: the least that a sent view costs, given that each who requests it joins or pays to opt out."""
        lowers_j = np.outer(self._scales, self.least_j)
        paid_j = np.zeros(len(self._scales))
        best_j = np.full_like(lowers_j, np.inf)
        for user in np.argsort(self.weakness)[::-1]:
            view = wanted[user]
            alone_j = self._scales[view] * self._alone_j[self._classes[user]]
            best_j[view] = np.minimum(best_j[view], paid_j[view] + alone_j)
            paid_j[view] += opt_out_j[user]
        return np.minimum(best_j, lowers_j + paid_j[:, None])

    def costs_alone_j(self, marginals: list[Marginal], prices_j: np.ndarray) -> np.ndarray:
        """[marginals, prices], for further users, whose gains are the SNR that a joule gives."""
        gains, probabilities = _coarsened(marginals)
        with np.errstate(all="ignore"):
            return self._cost_alone(np.log(gains), probabilities, prices_j)

    def of(self, uses: list[tuple[int, ...]], views: int) -> float:
        """For a selection of this many views in which each user has at least these."""
        weakest: dict[int, int] = {}
        for user, own in enumerate(uses):
            for view in own:
                if view not in weakest or self.weakness[user] > self.weakness[weakest[view]]:
                    weakest[view] = user
        key = views, tuple(sorted((self._classes[user], self._scales[view]) for view, user in weakest.items()))
        if key not in self._known:
            total = sum(scale * self._alone_j[kind] for kind, scale in key[1]) - self.prices_j
            if views > len(weakest):
                total = total + (views - len(weakest)) * self.least_j
            self._known[key] = max(self._capped(total.max()), self.by_count_j[views])
        return self._known[key]

    def _cost_alone(self, log_gain: np.ndarray, probabilities: np.ndarray, prices_j: np.ndarray) -> np.ndarray:
        costs_j = _cost_alone(log_gain, probabilities, self._required_nats, prices_j + self._on_air_j, self._most_nats)
        return np.minimum(costs_j, math.exp(_LARGEST_LOG + 9))  # so that sums stay finite; it only lowers the bounds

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
    log_gain: np.ndarray, probabilities: np.ndarray, required_nats: float, prices_j: np.ndarray, most_nats: float | None
) -> np.ndarray:
    """[classes, prices]: the dual bound on one user's energy plus its priced time. Any level is valid."""
    log_gain, probabilities, log_price = log_gain.T[:, :, None], probabilities.T[:, :, None], np.log(prices_j)
    top = log_gain.max(axis=0)
    has_gain = (probabilities * np.isfinite(log_gain)).sum(axis=0)
    bottom = np.where(np.isfinite(log_gain), log_gain, top).min(axis=0)

    low = -top + 0 * log_price
    width = np.maximum(log_price + 2 - math.log(min(most_nats or 1, 1)), required_nats / has_gain - bottom + 2) - low
    for _ in range(_BISECTIONS):
        clock.check()
        width = width / 2
        nats = capacity.nats_at_level(low + width, log_gain)
        is_worth_time = capacity.value_per_level(nats, most_nats) > np.exp(log_price - (low + width))
        nats = nats if most_nats is None else np.minimum(nats, most_nats)
        low = low + width * ((probabilities * nats * is_worth_time).sum(axis=0) < required_nats)
    log_level = np.minimum(low, _LARGEST_LOG + 8)
    cost_j = capacity.least_energy_alone(log_level, log_gain, probabilities, required_nats, log_price, most_nats)
    return np.where(has_gain > 0, np.fmax(cost_j, 0) * (1 - 1e-9), np.inf)
