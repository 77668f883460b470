"""The cells of a requests file, as numbers."""

import array
import collections
import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mvvjax.io import limits
from mvvjax.io.traces import log_cells, log_statistics
from mvvjax.io.traces.log_layout import Layout, find_layout
from mvvjax.io.traces.log_rows import LogRow, first_rows, rows_of
from mvvjax.io.traces.log_source import Log
from mvvjax.model.errors import InputError


class Table(NamedTuple):
    values: np.ndarray  # [rows, columns], with NaN where a cell has no number
    lines: np.ndarray
    body: int  # how many rows come before any that look like statistics
    names: list[str | None]  # empty where the header leaves one out, and None if there is no header
    has_numbers: np.ndarray  # for each column, in the body
    first_texts: list[str]  # each column's first cell that is filled and no number
    log: Log
    layout: Layout

    def title(self, place: int) -> str:
        return f"column {place + 1}" + f" ({self.names[place]!r:.40})" * bool(self.names[place])

    def cells(self, place: int) -> Iterator[str]:
        """As written, from the file again."""
        rows = (row for row in rows_of(self.log, self.layout) if row.cells and row.line >= self.lines[0])
        return (row.cell(place) for row in rows)

    def refusal(self, row: int, place: int, who: str) -> InputError:
        """Of a cell that should be a view."""
        cell = next(itertools.islice(self.cells(place), row, None))
        found = f": {cell!r:.40} is not a view number" if cell else " has no request"
        return InputError(f"line {self.lines[row]}: {who}{found}")

    def closing_remarks(self, left_out: int) -> list[str]:
        return [f"Left out: the last {left_out} of its rows, which look like statistics."] * bool(left_out)


def read_table(log: Log, needs_several: bool) -> Table:
    """From the first row with a number."""
    if not any(map(log_cells.is_filled, log.lines)):
        raise InputError("is empty")
    layout = find_layout(log, 1, None, needs_several)

    @functools.lru_cache(4096)
    def number(cell: str) -> float:
        value = log_cells.number(cell.strip(' "'))
        return math.nan if value is None else value

    rows = (row for row in rows_of(log, layout) if row.cells)
    body = itertools.dropwhile(lambda row: all(map(math.isnan, map(number, row.cells))), rows)
    head, tail = first_rows(body), collections.deque[LogRow](maxlen=log_statistics.MOST_ROWS)
    named = len(list(filter(None, layout.names))) * (len(layout.names) > 1)
    # Most files that are too large show it in their first rows.
    widest, usual = named, min(map(_width, head), default=0)
    limits.check_cells(log.lines.count_from(layout.first_line) * max(named, usual), limits.MOST_REQUEST_CELLS)
    numbers, lines, widths, texts = array.array("d"), array.array("i"), array.array("i"), dict[int, str]()
    for row in itertools.chain(head, body):
        if (width := _width(row)) > widest:
            widest = width
        if (len(lines) + 1) * widest > limits.MOST_REQUEST_CELLS:
            limits.check_cells((len(lines) + 1) * widest, limits.MOST_REQUEST_CELLS)
        own = list(map(number, row.cells[:width]))
        if math.isnan(sum(own)):
            unknown = (place for place in range(width) if place not in texts and math.isnan(own[place]))
            texts |= {place: row.cell(place) for place in unknown if _is_text(row.cell(place))}
        numbers.fromlist(own)
        lines.append(row.line)
        widths.append(width)
        tail.append(row)
    if not lines:
        raise InputError("has no row of view numbers")
    count = len(lines) - log_statistics.closing_rows(head, list(tail), np.full(len(lines), np.nan), 1)
    row_widths, values = np.asarray(widths), np.asarray(numbers)
    if len(values) < len(lines) * widest:
        given, values = values, np.full((len(lines), widest), np.nan)
        values[np.arange(widest) < row_widths[:, None]] = given
    width = max(int(row_widths[:count].max()), named)
    values = values.reshape(len(lines), widest)[:, :width]
    first_texts = [texts.get(place, "") for place in range(width)]
    names, has_numbers = _names(layout, values[:count]), ~np.isnan(values[:count]).all(axis=0)
    return Table(values, np.asarray(lines), count, names, has_numbers, first_texts, log, layout)


def _is_text(cell: str) -> bool:
    """A word, a date or a time, and not a mark for no value."""
    return log_cells.is_word(cell) or log_cells.starts_like_number(cell)


def _width(row: LogRow) -> int:
    width = len(row.cells)
    while width and not row.cell(width - 1):
        width -= 1
    return width


def _names(layout: Layout, values: np.ndarray) -> list[str | None]:
    width = values.shape[1]
    names = [""] * (len(layout.names) == width - 1 > 1 and counts_from(1, values[:, 0])) + layout.names
    return [*names[:width]] if len(names) >= width and sum(map(bool, names)) > 1 else [None] * width


def counts_from(start: int, values: np.ndarray) -> bool:
    return np.array_equal(values, start + np.arange(len(values)))
