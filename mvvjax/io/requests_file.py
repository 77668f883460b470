"""A table of requests: one row for each draw of a sweep, and one column for each user."""

import array
import collections
import functools
import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mvvjax.io import limits
from mvvjax.io.traces import log_cells, log_statistics
from mvvjax.io.traces.log_layout import Layout, find_layout
from mvvjax.io.traces.log_rows import LogRow, first_rows, rows_of
from mvvjax.io.traces.log_source import Log, read_log
from mvvjax.io.traces.name_words import names_a_counter, names_a_time
from mvvjax.model.checks import MAX_VIEWS
from mvvjax.model.errors import InputError

_LISTED_COLUMNS = 8


class _Table(NamedTuple):
    values: np.ndarray  # [rows, columns], with NaN where a cell has no number
    lines: np.ndarray
    has_words: list[bool]  # for each column


def read_requests(path: Path, users: int | None = None, report: Callable[[str], None] | None = None) -> np.ndarray:
    """View numbers [rows, columns]. Knowing that there is one user tells a decimal comma from a separator.

    `report` is given each remark on which columns were taken for users.
    """
    try:
        log = read_log(path)
        try:
            requests, remarks = _requests(log, needs_several=users != 1)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    except InputError as error:
        raise InputError(f"users.requests_file: {error}") from None
    if report:
        for remark in remarks:
            report(f"{path.name}: {remark}")
    return requests


def _requests(log: Log, needs_several: bool) -> tuple[np.ndarray, list[str]]:
    if not any(map(log_cells.is_filled, log.lines)):
        raise InputError("is empty")
    layout = find_layout(log, 1, None, needs_several)
    table = _table(log, layout)
    names, has_no_number = _names(layout, table.values), np.isnan(table.values).all(axis=0)
    width = len(names)
    labels = next(
        (place for place in range(width) if not (has_no_number[place] or _is_label(place, names, table.values))), width
    )
    # A column of text, such as remarks, is no user.
    places = [place for place in range(labels, width) if not (has_no_number[place] and table.has_words[place])]
    if not places:
        raise InputError("has no column of view numbers")
    requests = table.values if len(places) == width else table.values.take(places, axis=1)
    if (is_absent := np.isnan(requests)).any():
        place, user = divmod(int(is_absent.argmax()), len(places))
        row = next(row for row in rows_of(log, layout) if row.line == table.lines[place])
        cell = row.cell(places[user])
        found = f"{cell!r:.40} is not a view number" if cell else f"has no request, and other lines have {len(places)}"
        raise InputError(f"line {row.line}: user {user + 1}{':' * bool(cell)} {found}")
    return requests, _remarks(names, places, has_no_number)


def _table(log: Log, layout: Layout) -> _Table:
    """From the first row with a number to the last before any statistics."""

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
    numbers, lines, widths, first_words = array.array("d"), array.array("i"), array.array("i"), dict[int, int]()
    for row in itertools.chain(head, body):
        if (width := _width(row)) > widest:
            widest = width
        if (len(lines) + 1) * widest > limits.MOST_REQUEST_CELLS:
            limits.check_cells((len(lines) + 1) * widest, limits.MOST_REQUEST_CELLS)
        own = list(map(number, row.cells[:width]))
        if math.isnan(sum(own)):
            unknown = (place for place in range(width) if place not in first_words and math.isnan(own[place]))
            first_words |= {place: len(lines) for place in unknown if log_cells.is_word(row.cell(place))}
        numbers.fromlist(own)
        lines.append(row.line)
        widths.append(width)
        tail.append(row)
    if not lines:
        raise InputError("has no row of view numbers")
    count = len(lines) - log_statistics.closing_rows(head, list(tail), np.full(len(lines), np.nan), 1)
    row_widths = np.asarray(widths)[:count]
    width, values = max(int(row_widths.max()), named), np.asarray(numbers)[: row_widths.sum()]
    if len(values) < count * width:
        given, values = values, np.full((count, width), np.nan)
        values[np.arange(width) < row_widths[:, None]] = given
    values = values.reshape(count, width)
    return _Table(values, np.asarray(lines), [first_words.get(place, count) < count for place in range(width)])


def _width(row: LogRow) -> int:
    width = len(row.cells)
    while width and not row.cell(width - 1):
        width -= 1
    return width


def _names(layout: Layout, values: np.ndarray) -> list[str | None]:
    """One for each column: empty where the header leaves it out, and None if there is no header."""
    width = values.shape[1]
    names = [""] * (len(layout.names) == width - 1 > 1 and _counts_from(1, values[:, 0])) + layout.names
    return [*names[:width]] if len(names) >= width and sum(map(bool, names)) > 1 else [None] * width


def _counts_from(start: int, values: np.ndarray) -> bool:
    return np.array_equal(values, start + np.arange(len(values)))


def _is_label(place: int, names: list[str | None], table: np.ndarray) -> bool:
    """Whether a column counts or times the rows. A name alone does not settle it, since a user could have that name."""
    name, values = names[place], table[:, place]
    if place == 0 and _counts_from(0, values):
        return True
    if name is None or not _may_be_label(name):
        return False
    values = values[~np.isnan(values)]
    if values.min() < 1 or values.max() > MAX_VIEWS:
        return True
    if len(name) == 1 and names[place + 1 : place + 2] == [chr(ord(name) + 1)]:  # as in i, j, k
        return False
    if not names_a_time(name) and (values % 1).any():
        return False
    if not name:  # pandas keeps each row's label when it sorts or shuffles them
        return len(np.unique(values)) == len(values)
    steps = np.diff(values)
    # A count may start again, as when two runs are joined.
    is_restart = (steps < 0) & (values[1:] == values[0])
    return bool(len(values) == 1 or (steps > 0).any() and ((steps >= 0).all() or ((steps == 1) | is_restart).all()))


def _may_be_label(name: str) -> bool:
    return not name or names_a_counter(name) and not name[-1].isdigit()


def _remarks(names: list[str | None], places: list[int], has_no_number: np.ndarray) -> list[str]:
    def title(place: int) -> str:
        return f"column {place + 1}" + f" ({names[place]!r:.40})" * bool(names[place])

    left_out = [
        f"{title(place)}, which {'holds no number' if has_no_number[place] else 'counts or times the rows'}"
        for place in sorted(set(range(len(names))) - set(places))
    ]
    if len(left_out) > _LISTED_COLUMNS:
        left_out[_LISTED_COLUMNS:] = [f"and {len(left_out) - _LISTED_COLUMNS:,} more"]
    remarks = [f"{len(places):,} of its {len(names):,} columns are read as users. Left out: {'; '.join(left_out)}."]
    remarks *= bool(left_out)
    if (first := names[places[0]]) is not None and _may_be_label(first):
        remarks.append(f"{title(places[0])} is read as a user. If it labels the rows, delete it.")
    return remarks
