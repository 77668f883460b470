"""Finds a column that tells several devices apart, among rows that are read as one user's."""

from collections.abc import Collection

import numpy as np

from mvvjax.io.traces.log_cells import number
from mvvjax.io.traces.log_layout import Layout
from mvvjax.io.traces.log_rows import LogRow
from mvvjax.io.traces.name_words import names_a_counter, names_a_device

# A long log is judged by runs of its rows, spread over the whole file.
_MOST_ROWS, _MOST_CELLS, _RUN_ROWS = 2**13, 2**17, 61
_LEAST_ROWS_EACH = 3
# A column that repeats the row above more often than this is a slow state, such as the serving cell.
_MOST_REPEATS = 0.8


class Sample:
    def __init__(self, layout: Layout, lines: int) -> None:
        most = min(_MOST_ROWS, _MOST_CELLS // layout.width)
        self._layout, self._run, self._stride = layout, min(_RUN_ROWS, most), lines // most + 1
        self._rows: list[LogRow] = []

    def add(self, row: LogRow) -> None:
        if not row.line // self._run % self._stride:
            self._rows.append(row._replace(cells=row.cells[: self._layout.width]))

    def remarks(self, lines: np.ndarray, readings: np.ndarray, passed_over: Collection[int]) -> list[str]:
        """For the chosen rows, which are on these `lines`. No remark names a column that is `passed_over`."""
        is_heard, sampled = ~np.isnan(readings), np.array([row.line for row in self._rows], int)
        _, own, kept = np.intersect1d(lines[is_heard], sampled, assume_unique=True, return_indices=True)
        rows, names = [self._rows[place] for place in kept], self._layout.names
        ranks, clock = _ranks(readings[is_heard][own]), _ranks(_comparable([row.cell(0) for row in rows]))
        has_clock = self._layout.position > 0 and (not names or names_a_counter(names[0]))
        by_name, by_rows = [], []
        for place in (each for each in range(self._layout.width) if each not in passed_over):
            name, cells = "".join(names[place : place + 1]), [row.cell(place) for row in rows]
            if not 1 < (count := len(set(cells) - {""})) < len(rows):
                continue
            values = _comparable(cells)
            title = repr(name) if name and names.count(name) == 1 else f"column {place + 1}"
            mix = f"its rows mix {'at least ' * (self._stride > 1)}{count:,} values of {title}"
            if values.dtype.kind == "f" and values.min() < 0:
                continue
            if names_a_device(name):
                by_name.append(f"{mix}, and `where` would choose one")
                continue
            may_restart = has_clock and place > 0 and not names_a_counter(name)  # slots restart in each frame
            if len(rows) >= _LEAST_ROWS_EACH * count and (
                _are_interleaved(values, ranks) or may_restart and _follow_each_other(values, clock)
            ):
                by_rows.append(f"{mix}, which look like separate recordings, and `where` would choose one")
        return (by_name or by_rows)[:2]


def _comparable(cells: list[str]) -> np.ndarray:
    numbers = [number(cell) for cell in cells]
    return np.array(cells, object) if None in numbers else np.array(numbers)


def _ranks(values: np.ndarray) -> np.ndarray:
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[codes]


def _steps_within(groups: np.ndarray, series: np.ndarray) -> np.ndarray:
    """From each row to the next of its own group."""
    order = np.argsort(groups, kind="stable")
    return np.diff(series[order])[np.diff(groups[order]) == 0]


def _are_interleaved(values: np.ndarray, ranks: np.ndarray) -> bool:
    """A reading lies nearer to the last of its own device than to the row above."""
    _, groups, counts = np.unique(values, return_inverse=True, return_counts=True)
    margin, repeats = max(0.2, 2 / np.sqrt(np.count_nonzero(np.diff(ranks)) + 1)), (np.diff(groups) == 0).mean()
    if (
        repeats > _MOST_REPEATS
        or not abs(_steps_within(groups, ranks)).mean() < (1 - margin) * abs(np.diff(ranks)).mean()
    ):
        return False
    # That also holds for a measure of the reading, such as a CQI. But devices take turns, or have arbitrary numbers.
    takes_turns = repeats < (1 - 1.5 * margin) * np.square(counts / len(groups)).sum()
    is_scale = values.dtype.kind == "f" and (len(counts) > 7 or np.ptp(values) < 4 * len(counts))
    return bool(takes_turns or not is_scale or abs(np.corrcoef(groups, ranks)[0, 1]) < 0.5)


def _follow_each_other(values: np.ndarray, clock: np.ndarray) -> bool:
    """The time starts again, and only where the value changes for good."""
    groups = np.unique(values, return_inverse=True)[1]
    is_in_blocks = np.count_nonzero(np.diff(groups)) == groups.max()
    return bool(is_in_blocks and (np.diff(clock) < 0).any() and (_steps_within(groups, clock) >= 0).all())
