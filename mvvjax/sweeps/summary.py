"""Means and confidence intervals, gathered one row at a time."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mvvjax.model.status import OPTIMAL_GAP, Status
from mvvjax.sweeps.row import Row

_CONFIDENCE = 0.95
# As a share. Rows hold ten digits.
_SAME_UTILITY = 1e-9


class Estimate(NamedTuple):
    """A mean with its 95% confidence interval. Too few values leave them NaN."""

    mean: float
    low: float
    high: float


class Mean:
    """Welford's running mean and variance."""

    def __init__(self) -> None:
        self._count, self._mean, self._squares = 0, 0.0, 0.0

    def add(self, value: float) -> None:
        self._count += 1
        change = value - self._mean
        self._mean += change / self._count
        self._squares += change * (value - self._mean)

    def estimate(self) -> Estimate:
        from scipy.special import stdtrit

        if self._count < 2:
            return Estimate(self._mean if self._count else math.nan, math.nan, math.nan)
        standard_error = math.sqrt(self._squares / (self._count - 1) / self._count)
        margin = float(stdtrit(self._count - 1, (1 + _CONFIDENCE) / 2)) * standard_error
        return Estimate(self._mean, self._mean - margin, self._mean + margin)


class Tally:
    """One method at one point. Energy and the unserved are means over the draws with an answer, the rest over all."""

    def __init__(self) -> None:
        self._statuses: Counter[str] = Counter()
        self._means = {"energy_j": Mean(), "utility": Mean(), "seconds": Mean()}
        self._unserved = Mean()

    def add(self, row: Row) -> None:
        self._statuses[row.status] += 1
        self._means["seconds"].add(row.seconds)
        if row.ok:
            self._means["energy_j"].add(row.energy_j)
            self._unserved.add(row.unserved_share)
        if row.utility is not None:
            self._means["utility"].add(row.utility)

    def columns(self) -> dict[str, float]:
        draws = self._statuses.total()
        named = (Status.OPTIMAL, Status.FEASIBLE, Status.INFEASIBLE, Status.NOT_FOUND)
        counts = {status.name.lower(): self._statuses[status.name] for status in named}
        counts["failed"] = draws - sum(counts.values())
        columns: dict[str, float] = {"draws": draws}
        for quantity, mean in self._means.items():
            columns |= {f"{quantity}_{part}": value for part, value in mean.estimate()._asdict().items()}
        return columns | {f"{name}_share": count / draws if draws else math.nan for name, count in counts.items()}

    def unserved_columns(self) -> dict[str, float]:
        return {f"unserved_share_{part}": value for part, value in self._unserved.estimate()._asdict().items()}


def scored(rows: Iterable[tuple[int, Row]], unanswered_utility: float) -> Iterator[tuple[int, Row]]:
    for draw, row in rows:
        yield draw, row if row.ok or row.utility is None else row._replace(utility=unanswered_utility)


def paired_columns(rows: Iterable[tuple[int, Row]], reference: Iterable[tuple[int, Row]]) -> dict[str, float]:
    """A method against the reference, draw by draw, where the reference has an answer. Both come in order."""
    excess, at_optimum, unread, draw = Mean(), Mean(), iter(rows), -1.0
    for best_draw, best in reference:
        while draw < best_draw:
            draw, row = next(unread, (math.inf, best))
        if draw == best_draw and best.ok:
            share = _excess(row, best)
            at_optimum.add(row.ok and share <= (OPTIMAL_GAP if row.utility is None else _SAME_UTILITY))
            if math.isfinite(share):
                excess.add(share)
    columns = {f"excess_{part}": value for part, value in excess.estimate()._asdict().items()}
    return columns | {"at_optimum_share": at_optimum.estimate().mean}


def _excess(row: Row, best: Row) -> float:
    """The energy above the reference's, or the utility below it, as a share of the reference's."""
    if row.utility is None or best.utility is None:
        worse, whole = row.energy_j - best.energy_j, best.energy_j
    else:
        worse, whole = best.utility - row.utility, abs(best.utility)
    return worse / whole if whole else math.inf if worse else 0.0
