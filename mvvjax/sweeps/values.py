"""Each draw's value of every quantity that is averaged or plotted, and which draws count."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mvvjax.methods.table import REFERENCE_METHOD
from mvvjax.model.objective import Objective
from mvvjax.model.status import OPTIMAL_GAP, Status
from mvvjax.sweeps.chunks import Chunks
from mvvjax.sweeps.definition import SweepSpec
from mvvjax.sweeps.manifest import Manifest
from mvvjax.sweeps.rows import OF_THE_PLAN, Rows
from mvvjax.sweeps.stored_points import unanswered_utility

# As a share. Rows hold ten digits.
_SAME_UTILITY = 1e-9
OWN, COMMON, THROUGHOUT = DRAW_CHOICES = "own", "common", "throughout"

# By name, with NaN for a draw that does not count.
Values = dict[str, np.ndarray]
# For each method: the statuses of some draws, and their values.
Block = dict[str, tuple[np.ndarray, Values]]


class Extent(NamedTuple):
    points: Sequence[int]
    methods: Sequence[str]
    draws: str = OWN  # or only those that all these methods answer: at each point, or at all of them


def values_by_point(
    folder: Path, spec: SweepSpec, manifest: Manifest, chunks: Chunks, extent: Extent
) -> Iterator[tuple[int, Iterator[Block]]]:
    read = dict.fromkeys([*extent.methods, *{REFERENCE_METHOD} & {*spec.methods}])

    def stored(point: int) -> Iterator[tuple[dict[str, Rows], np.ndarray]]:
        """With the draws that all answer."""
        for block in zip(*(chunks.blocks(point, method) for method in read), strict=True):
            rows = dict(zip(read, block, strict=True))
            yield rows, _shared([rows[method].draw[rows[method].ok] for method in extent.methods])

    throughout = None
    if extent.draws == THROUGHOUT:
        throughout = _shared([np.concatenate([common for _, common in stored(point)]) for point in extent.points])

    def blocks(point: int) -> Iterator[Block]:
        floor = functools.cache(functools.partial(unanswered_utility, folder, manifest, spec.grid[point]))
        for rows, common in stored(point):
            block = {}
            for method in extent.methods:
                values = _values(rows[method], rows.get(REFERENCE_METHOD), spec.objective, floor)
                is_common = np.isin(rows[method].draw, common if throughout is None else throughout)
                values["common_energy_j"] = np.where(is_common, values["energy_j"], math.nan)
                if extent.draws != OWN:
                    values = {name: np.where(is_common, each, math.nan) for name, each in values.items()}
                block[method] = rows[method].status, values
            yield block

    return ((point, blocks(point)) for point in extent.points)


def _shared(draws: list[np.ndarray]) -> np.ndarray:
    return functools.reduce(functools.partial(np.intersect1d, assume_unique=True), draws)


def _values(rows: Rows, reference: Rows | None, objective: str, floor: Callable[[], float]) -> Values:
    values = {name: np.where(rows.ok, getattr(rows, name), math.nan) for name in ("energy_j", "transmit_j")}
    values |= {name: getattr(rows, name) for name in OF_THE_PLAN}
    values["seconds"] = np.where(np.isin(rows.status, [Status.ERROR, Status.INVALID_INPUT]), math.nan, rows.seconds)
    has_failed = ~rows.ok & (objective == Objective.UTILITY)
    values["utility"] = np.where(has_failed, floor(), rows.utility) if has_failed.any() else rows.utility
    return (
        values
        if reference is None
        else values | _paired(rows._replace(utility=values["utility"]), reference, objective)
    )


@np.errstate(divide="ignore", over="ignore", invalid="ignore")
def _paired(rows: Rows, reference: Rows, objective: str) -> Values:
    """Where the reference has an answer. The excess is the energy above its own, or the utility below, as a share."""
    answered = reference.at(reference.ok)
    _, own, theirs = np.intersect1d(rows.draw, answered.draw, assume_unique=True, return_indices=True)
    mine, best = rows.at(own), answered.at(theirs)
    if objective == Objective.UTILITY:
        worse, whole, same = best.utility - mine.utility, abs(best.utility), _SAME_UTILITY
    else:
        worse, whole, same = mine.energy_j - best.energy_j, best.energy_j, OPTIMAL_GAP
    excess = np.where(whole > 0, worse / whole, np.where(worse == 0, 0, math.inf))
    table = np.full((3, len(rows.draw)), math.nan)
    table[:2, own] = np.where(np.isfinite(excess), [excess, best.status != Status.OPTIMAL], math.nan)
    table[2, own] = mine.ok & (excess <= same)
    return dict(zip(("excess", "unproven", "at_optimum"), table, strict=True))
