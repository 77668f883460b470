"""Finds the rows of statistics that people add under a log. Their labels can be in any language."""

import re
from collections.abc import Sequence

import numpy as np

from mvvjax.io.traces.log_cells import is_word
from mvvjax.io.traces.log_rows import LogRow

MOST_ROWS = 24
_COUNT_OR_TIME = re.compile(r"[-+]?\d[\d\s\x7f.,:/TZe+-]*")
_COMMON_LABEL = re.compile(r"(total|sum|average|avg|mean|median|min(imum)?|max(imum)?|count|std|stdev)\W*", re.I)
# A mean that is written to a few digits lies this near, as a share of it.
_ROUNDING = 2e-3


def counts_rows(first_cells: Sequence[str]) -> bool:
    """Whether a first column holds counts or times, so that a word in it marks a row as no reading."""
    return 2 * sum(bool(_COUNT_OR_TIME.fullmatch(cell)) for cell in first_cells) > len(first_cells)


def closing_rows(head: list[LogRow], tail: list[LogRow], values: np.ndarray, position: int) -> int:
    """How many of the last rows are statistics. `head` and `tail` are the first and the last rows of `values`."""
    for count in range(min(len(tail), len(values) - 1), 0, -1):
        closing = tail[-count:]
        earlier = [row for row in (*head, *tail) if row.line < closing[0].line]
        if (first := _label(closing[0], earlier, position)) is None:
            continue
        labels = [first, *(_label(row, earlier, position) for row in closing[1:])]
        # In a single column, a label stands on the line above its number.
        if any(pair == (None, None) for pair in zip(labels, labels[1:], strict=False)):
            continue
        if None in labels and any(len(row.cells) > 1 for row in earlier):
            continue
        is_named = position > 0 and is_word(closing[0].cell(0)) and counts_rows([row.cell(0) for row in earlier])
        if is_named or _COMMON_LABEL.fullmatch(first) or _has_statistic(values[:-count], values[-count:]):
            return count
    return 0


def _label(row: LogRow, earlier: list[LogRow], position: int) -> str | None:
    """The first cell that is unlike any above it in its column. A row that has its own time or count has none."""
    if position > 0 and counts_rows([row.cell(0)]):
        return None
    for place in range(max(len(row.cells), 1)):
        cell = row.cell(place)
        if not cell and place == 0 < position and all(each.cell(0) for each in earlier):
            return cell
        if (is_word(cell) or cell.endswith("%")) and all(each.cell(place) != cell for each in earlier):
            above = [each.cell(place) for each in earlier]
            has_digits = all(re.search(r"\d", each) for each in above if each)
            is_dated = has_digits and any(map(is_word, above)) and re.search(r"\d", cell)
            if not is_dated and (has_digits or 2 * len(set(above)) <= len(above) or _COMMON_LABEL.fullmatch(cell)):
                return cell
    return None


def _has_statistic(values: np.ndarray, closing: np.ndarray) -> bool:
    """Not the least, the most or the median, which an ordinary last reading can be."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return False
    statistics = np.array([values.mean(), values.sum(), values.std(), values.std(ddof=1), len(values)])
    return bool(np.isclose(closing[:, None], statistics, rtol=_ROUNDING, atol=0).any())
