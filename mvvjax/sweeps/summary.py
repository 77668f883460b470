"""Means and confidence intervals, gathered a block of rows at a time."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mvvjax.methods.table import REFERENCE_METHOD
from mvvjax.model.status import Status
from mvvjax.plots.quantities import Summary
from mvvjax.sweeps.chunks import Chunks
from mvvjax.sweeps.definition import SweepSpec
from mvvjax.sweeps.manifest import Manifest
from mvvjax.sweeps.rows import OF_THE_PLAN
from mvvjax.sweeps.values import Extent, Values, values_by_point

_CONFIDENCE = 0.95
_FIRST_MEANS, _PAIRED = ("energy_j", "utility", "seconds"), ("excess", "at_optimum", "unproven")
_LATER_MEANS = (*OF_THE_PLAN, "transmit_j", "common_energy_j")


class Estimate(NamedTuple):
    """A mean with its 95% confidence interval. Too few values leave them NaN."""

    mean: float
    low: float
    high: float


class Mean:
    """A running mean and variance, by Chan's rule for joining two samples."""

    def __init__(self) -> None:
        self.count, self._mean, self._squares = 0, 0.0, 0.0

    @np.errstate(over="ignore", invalid="ignore")
    def add(self, values: np.ndarray) -> None:
        if count := len(values):
            # From the first value, so that equal values have just that mean, and huge ones do not overflow a sum.
            mean = float(values[0] + ((values - values[0]) / count).sum())
            change, share = mean - self._mean, count / (self.count + count)
            self._squares += float(np.square(values - mean).sum()) + self.count * share * change * change
            self.count, self._mean = self.count + count, self._mean + change * share

    def estimate(self) -> Estimate:
        from scipy.special import stdtrit

        if self.count < 2:
            return Estimate(self._mean if self.count else math.nan, math.nan, math.nan)
        standard_error = math.sqrt(self._squares / (self.count - 1) / self.count)
        margin = float(stdtrit(self.count - 1, (1 + _CONFIDENCE) / 2)) * standard_error
        return Estimate(self._mean, self._mean - margin, self._mean + margin)


class Tally:
    """One method at one point."""

    def __init__(self) -> None:
        self._statuses = np.zeros(len(Status), int)
        self._means = {name: Mean() for name in (*_FIRST_MEANS, *_PAIRED, *_LATER_MEANS)}

    def add(self, statuses: np.ndarray, values: Values) -> None:
        self._statuses += np.bincount(statuses, minlength=len(Status))
        for name, each in values.items():
            self._means[name].add(each[~np.isnan(each)])

    def columns(self, is_paired: bool) -> dict[str, float]:
        """A new one goes last, since programs may read them by their places."""
        draws, means = int(self._statuses.sum()), self._means
        named = (Status.OPTIMAL, Status.FEASIBLE, Status.INFEASIBLE, Status.NOT_FOUND)
        counts = {status.name.lower(): int(self._statuses[status]) for status in named}
        counts["failed"] = draws - sum(counts.values())
        columns: dict[str, float] = {"draws": draws} | self._estimates(_FIRST_MEANS)
        columns |= {f"{name}_share": count / draws if draws else math.nan for name, count in counts.items()}
        if is_paired:
            columns |= self._estimates(["excess"]) | {"at_optimum_share": means["at_optimum"].estimate().mean}
        columns |= self._estimates(_LATER_MEANS)
        counted = *_FIRST_MEANS, *_LATER_MEANS, *["excess"] * is_paired
        columns |= {f"{name}_draws": means[name].count for name in counted}
        return columns | {"excess_unproven_share": means["unproven"].estimate().mean} if is_paired else columns

    def _estimates(self, names: Iterable[str]) -> dict[str, float]:
        estimates = {name: self._means[name].estimate()._asdict() for name in names}
        return {f"{name}_{part}": value for name, own in estimates.items() for part, value in own.items()}


def summarise(
    folder: Path, spec: SweepSpec, manifest: Manifest, chunks: Chunks, extent: Extent | None = None
) -> Summary:
    """One row for each point and method, over the draws that are stored."""
    extent, summary = extent or Extent(range(len(spec.grid)), spec.methods), []
    for point, blocks in values_by_point(folder, spec, manifest, chunks, extent):
        tallies = {method: Tally() for method in extent.methods}
        for block in blocks:
            for method, tally in tallies.items():
                tally.add(*block[method])
        for method, tally in tallies.items():
            columns = tally.columns(REFERENCE_METHOD in spec.methods)
            summary.append({"point": point, **spec.grid[point], "method": method, **columns})
    return summary
