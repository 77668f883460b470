"""One column of numbers from a measurement log."""

import array
import collections
import functools
import itertools
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mvvjax.io.traces import log_cells, log_filter, log_statistics
from mvvjax.io.traces.log_devices import Sample
from mvvjax.io.traces.log_layout import Layout, find_layout
from mvvjax.io.traces.log_rows import LogRow, first_rows, rows_of
from mvvjax.io.traces.log_source import Log, as_console_table
from mvvjax.model.errors import InputError

_PLAIN, _BOUND, _GARBLED = range(3)
_NO_READING = math.nan, _PLAIN
_MOST_RECEIVED_W = 1e-8


class Column(NamedTuple):
    values: np.ndarray  # one for each row, with NaN where it has no number
    lines: np.ndarray
    name: str
    may_be_cut: bool  # whether the file may have ended within the last value
    is_beside_watts: bool  # whether the log writes a received power in linear units
    remarks: tuple[str, ...]


def read_column(
    log: Log, column: str | int, separator: str | None, where: log_filter.Where, missing_texts: Collection[str]
) -> Column:
    if isinstance(column, str) and not (separator or log.separator):
        log = as_console_table(log, column) or log
    layout = find_layout(log, column, separator)
    rows, position = rows_of(log, layout), layout.position
    head, tail = first_rows(rows), collections.deque[LogRow](maxlen=log_statistics.MOST_ROWS)
    _refuse_one_row(head, layout)
    chooser, sample = log_filter.Filter(where, layout), Sample(layout, len(log.lines))
    watchers = [sample.add, chooser.add] if where else [sample.add]
    is_counted = position > 0 and log_statistics.counts_rows([row.cell(0) for row in head])
    parse = functools.lru_cache(4096)(functools.partial(_parsed, {*map(log_cells.plain, missing_texts)}))
    numbers, lines, kinds = array.array("d"), array.array("i"), bytearray()
    for row in itertools.chain(head, rows):
        is_label = is_counted and row.cell(0).isalpha() and log_cells.is_word(row.cell(0))
        value, kind = _NO_READING if is_label else parse(row.cell(position))
        numbers.append(value)
        kinds.append(kind)
        lines.append(row.line)
        tail.append(row)
        for watch in watchers:
            watch(row)

    values = np.asarray(numbers)
    count = len(values) - log_statistics.closing_rows(head, list(tail), values, position)
    may_be_cut = count == len(values) > 1 and len(tail[-1].cells) <= position + 1
    if may_be_cut and log.lines[-1].strip() and (kinds[-1] == _GARBLED or _is_short(tail[-1], head)):
        values[-1], kinds[-1] = _NO_READING
    may_be_cut = may_be_cut and (bool(log.lines[-1].strip()) or _is_short(tail[-1], head))
    is_chosen = chooser.chosen(count, rows_of(log, layout))
    own_kinds, own_lines = np.asarray(kinds)[:count][is_chosen], np.asarray(lines)[:count][is_chosen]
    if _GARBLED in own_kinds:
        line = int(own_lines[(own_kinds == _GARBLED).argmax()])
        cell = next(row for row in rows_of(log, layout) if row.line == line).cell(position)
        raise InputError(f"line {line}: {cell!r:.60} in column {column!r} is not a number")

    values = values[:count][is_chosen]
    remarks = sample.remarks(own_lines, values, [position, *chooser.places])
    if bounds := np.count_nonzero(own_kinds == _BOUND):
        remarks.append(f"{bounds} written as a bound, such as <-120, and taken at that bound")
    name = "".join(layout.names[position : position + 1])
    has_watts = any(0 < (log_cells.number(cell) or 0) < _MOST_RECEIVED_W for row in head[:1] for cell in row.cells)
    return Column(values, own_lines, name, may_be_cut and is_chosen[-1], has_watts, tuple(remarks))


def _parsed(missing: set[str], cell: str) -> tuple[float, int]:
    if missing and log_cells.plain(cell) in missing:
        return _NO_READING
    if (value := log_cells.number(cell)) is not None:
        return value, _PLAIN
    bare = log_cells.BOUND.sub("", cell.replace(log_cells.GLUE, " "))
    if (value := log_cells.number(bare)) is None:
        return math.nan, _GARBLED if log_cells.starts_like_number(cell) else _PLAIN
    return value, _BOUND if len(bare) < len(cell) else _PLAIN


def _is_short(last: LogRow, head: list[LogRow]) -> bool:
    widths = sorted(len(row.cells) for row in head if row is not last)
    return len(last.cells) < widths[len(widths) // 10]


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
