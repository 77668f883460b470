"""Means and confidence intervals, gathered a block of rows at a time."""

import math
from typing import NamedTuple

import numpy as np

from mvvjax.model.status import OPTIMAL_GAP, Status
from mvvjax.sweeps.rows import Rows

_CONFIDENCE = 0.95
# As a share. Rows hold ten digits.
_SAME_UTILITY = 1e-9


class Estimate(NamedTuple):
    """A mean with its 95% confidence interval. Too few values leave them NaN."""

    mean: float
    low: float
    high: float


class Mean:
    """A running mean and variance, by Chan's rule for joining two samples."""

    def __init__(self) -> None:
        self._count, self._mean, self._squares = 0, 0.0, 0.0

    @np.errstate(over="ignore", invalid="ignore")
    def add(self, values: np.ndarray) -> None:
        if count := len(values):
            # From the first value, so that equal values have just that mean, and huge ones do not overflow a sum.
            mean = float(values[0] + ((values - values[0]) / count).sum())
            change, share = mean - self._mean, count / (self._count + count)
            self._squares += float(np.square(values - mean).sum()) + self._count * share * change * change
            self._count, self._mean = self._count + count, self._mean + change * share

    def estimate(self) -> Estimate:
        from scipy.special import stdtrit

        if self._count < 2:
            return Estimate(self._mean if self._count else math.nan, math.nan, math.nan)
        standard_error = math.sqrt(self._squares / (self._count - 1) / self._count)
        margin = float(stdtrit(self._count - 1, (1 + _CONFIDENCE) / 2)) * standard_error
        return Estimate(self._mean, self._mean - margin, self._mean + margin)

    def columns(self, quantity: str) -> dict[str, float]:
        return {f"{quantity}_{part}": value for part, value in self.estimate()._asdict().items()}


class Tally:
    """One method at one point. Energy and the unserved are means over the draws with an answer, the rest over all."""

    def __init__(self) -> None:
        self._statuses = np.zeros(len(Status), int)
        self._means = {"energy_j": Mean(), "utility": Mean(), "seconds": Mean()}
        self._unserved, self._excess, self._at_optimum = Mean(), Mean(), Mean()

    def add(self, rows: Rows, reference: Rows | None, unanswered_utility: float) -> None:
        has_utility = ~np.isnan(rows.utility)
        rows = rows._replace(utility=np.where(has_utility & ~rows.ok, unanswered_utility, rows.utility))
        self._statuses += np.bincount(rows.status, minlength=len(Status))
        self._means["seconds"].add(rows.seconds)
        self._means["energy_j"].add(rows.energy_j[rows.ok])
        self._means["utility"].add(rows.utility[has_utility])
        self._unserved.add(rows.unserved_share[rows.ok])
        if reference is not None:
            answered = reference.at(reference.ok)
            _, own, theirs = np.intersect1d(rows.draw, answered.draw, assume_unique=True, return_indices=True)
            self._add_pairs(rows.at(own), answered.at(theirs), bool(has_utility.any()))

    @np.errstate(divide="ignore", over="ignore", invalid="ignore")
    def _add_pairs(self, rows: Rows, best: Rows, is_for_utility: bool) -> None:
        """The excess is the energy above the reference's, or the utility below it, as a share of the reference's."""
        if is_for_utility:
            worse, whole, same = best.utility - rows.utility, abs(best.utility), _SAME_UTILITY
        else:
            worse, whole, same = rows.energy_j - best.energy_j, best.energy_j, OPTIMAL_GAP
        excess = np.where(whole > 0, worse / whole, np.where(worse == 0, 0, math.inf))
        self._at_optimum.add(1.0 * (rows.ok & (excess <= same)))
        self._excess.add(excess[np.isfinite(excess)])

    def columns(self) -> dict[str, float]:
        draws = int(self._statuses.sum())
        named = (Status.OPTIMAL, Status.FEASIBLE, Status.INFEASIBLE, Status.NOT_FOUND)
        counts = {status.name.lower(): int(self._statuses[status]) for status in named}
        counts["failed"] = draws - sum(counts.values())
        columns: dict[str, float] = {"draws": draws}
        for quantity, mean in self._means.items():
            columns |= mean.columns(quantity)
        return columns | {f"{name}_share": count / draws if draws else math.nan for name, count in counts.items()}

    def paired_columns(self) -> dict[str, float]:
        """Against the reference, draw by draw, where that has an answer."""
        return self._excess.columns("excess") | {"at_optimum_share": self._at_optimum.estimate().mean}

    def unserved_columns(self) -> dict[str, float]:
        return self._unserved.columns("unserved_share")
