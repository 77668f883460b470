"""One column of numbers from a measurement log."""

import array
import collections
import functools
import itertools
import math
import sys
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mvvjax.io.traces import log_cells, log_filter, log_statistics
from mvvjax.io.traces.log_layout import Layout, find_layout
from mvvjax.io.traces.log_rows import LogRow, rows_of
from mvvjax.io.traces.log_source import Log
from mvvjax.model.errors import InputError

_HEAD_ROWS = 200


class Column(NamedTuple):
    values: np.ndarray  # one for each row, with NaN where it has no number
    lines: np.ndarray
    name: str
    may_be_cut: bool  # whether the file may have ended within the last value
    remarks: tuple[str, ...]


class _Cell(NamedTuple):
    value: float
    is_bound: bool = False
    is_garbled: bool = False


def read_column(
    log: Log, column: str | int, separator: str | None, where: log_filter.Where, missing_texts: Collection[str]
) -> Column:
    layout = find_layout(log, column, separator)
    rows, position = rows_of(log, layout), layout.position
    head, tail = list(itertools.islice(rows, _HEAD_ROWS)), collections.deque[LogRow](maxlen=log_statistics.MOST_ROWS)
    _refuse_one_row(head, layout)
    devices = [] if where else log_filter.device_columns(layout)
    places = {key: log_filter.place_of(key, layout) for key in (*where, *devices)}
    others: dict[str | int, list[str]] = {key: [] for key in places}
    is_counted = position > 0 and log_statistics.counts_rows([row.cell(0) for row in head])
    parse = functools.lru_cache(4096)(functools.partial(_parsed, missing={*map(log_cells.plain, missing_texts)}))
    numbers, lines, bounded, garbled = array.array("d"), array.array("q"), [], {}
    for place, row in enumerate(itertools.chain(head, rows)):
        cell = (
            _Cell(math.nan)
            if is_counted and row.cell(0).isalpha() and log_cells.is_word(row.cell(0))
            else parse(row.cell(position))
        )
        numbers.append(cell.value)
        lines.append(row.line)
        tail.append(row)
        bounded += [place] * cell.is_bound
        if cell.is_garbled:
            garbled[place] = row.cell(position)
        for key, own in places.items():
            others[key].append(sys.intern(row.cell(own)))

    values = np.array(numbers)
    count = len(values) - log_statistics.closing_rows(head, list(tail), values, position)
    may_be_cut = count == len(values) > 1 and len(tail[-1].cells) <= position + 1
    if may_be_cut and log.lines[-1].strip() and (count - 1 in garbled or _is_short(tail[-1], head)):
        values[-1], garbled = math.nan, {place: cell for place, cell in garbled.items() if place < count - 1}
    may_be_cut = may_be_cut and (bool(log.lines[-1].strip()) or _is_short(tail[-1], head))
    is_chosen = log_filter.chosen_rows(where, others, count)
    for place in (place for place in garbled if place < count and is_chosen[place]):
        raise InputError(f"line {lines[place]}: {garbled[place]!r:.60} in column {column!r} is not a number")

    remarks = [_several_devices(name, others[name][:count]) for name in devices]
    if bounds := sum(place < count and is_chosen[place] for place in bounded):
        remarks.append(f"{bounds} written as a bound, such as <-120, and taken at that bound")
    name = "".join(layout.names[position : position + 1])
    chosen = values[:count][is_chosen], np.array(lines)[:count][is_chosen]
    return Column(*chosen, name, may_be_cut and is_chosen[-1], tuple(filter(None, remarks)))


def _parsed(cell: str, missing: set[str]) -> _Cell:
    if missing and log_cells.plain(cell) in missing:
        return _Cell(math.nan)
    bare = log_cells.BOUND.sub("", cell.replace(log_cells.GLUE, " "))
    if (value := log_cells.number(bare)) is None:
        return _Cell(math.nan, is_garbled=log_cells.starts_like_number(cell))
    return _Cell(value, is_bound=len(bare) < len(cell))


def _is_short(last: LogRow, head: list[LogRow]) -> bool:
    widths = sorted(len(row.cells) for row in head if row is not last)
    return len(last.cells) < widths[len(widths) // 10]


def _several_devices(name: str, cells: list[str]) -> str:
    values = list(filter(None, dict.fromkeys(cells)))
    if not 1 < len(values) < len(cells) or any((log_cells.number(value) or 0) < 0 for value in values):
        return ""
    return f"its rows mix {len(values):,} values of {name!r}, and `where` would choose one"


def _refuse_one_row(rows: list[LogRow], layout: Layout) -> None:
    """With no header, several alike numbers could be one user's readings or several users'."""
    if len(rows) != 1 or len(layout.header) > 1 or not (own := log_cells.number(rows[0].cell(layout.position))):
        return
    numbers = [value for cell in rows[0].cells if (value := log_cells.number(cell)) is not None]
    if len(numbers) > 3 or sum(0.3 < value / own < 3 for value in numbers) > 1:
        raise InputError(
            f"line {rows[0].line}: the file is one row of {len(numbers):,} numbers, and a column is read downwards; "
            "put one user's readings each on a line, or add a header if these are different columns"
        )
