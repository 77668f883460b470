"""One column of numbers from a measurement log."""

import csv
import functools
import math
import re
from collections.abc import Iterator

import numpy as np

from mvvjax.io.traces import log_cells
from mvvjax.io.traces.log_layout import Layout, find_layout, is_comment
from mvvjax.model.errors import InputError

# Follows the last line. An unclosed quote swallows it, along with the rows before it.
_END = "\x03"
# What a spreadsheet's user adds below the readings.
_SUMMARY_ROW = re.compile(r'[ "]*(total|sum|average|avg|mean|median|min(imum)?|max(imum)?|count)[ :"]*[\t;|, ]', re.I)


def read_column(text: str, column: str | int, separator: str | None = None) -> np.ndarray:
    """One value for each row that is not empty, with NaN where the row has no number in this column."""
    lines = log_cells.split_lines(text)
    try:
        layout = find_layout(lines, column, separator)
        body = [line for line in lines[layout.first_line :] if log_cells.is_filled(line) and not is_comment(line)]
        while body and _SUMMARY_ROW.match(body[-1]):
            body.pop()
        cells = _aligned_cells(body, layout) if layout.separator == log_cells.ALIGNED else _cells(body, layout)
        value_of = functools.lru_cache(4096)(lambda cell: _value(cell, column, lines))
        return np.fromiter(map(value_of, cells), np.float64)
    except csv.Error:
        raise InputError('a cell opens a quote (") that is never closed, or the file is not a table') from None


def _cells(body: list[str], layout: Layout) -> Iterator[str]:
    index = layout.position
    for row in log_cells.rows_of([*body, _END], layout.separator):
        if row == [_END]:
            return
        yield row[index] if index < len(row) else ""
    raise csv.Error


def _aligned_cells(body: list[str], layout: Layout) -> Iterator[str]:
    def rows() -> Iterator[tuple[str, list[str]]]:
        return zip(body, log_cells.rows_of(body, layout.separator), strict=True)

    full_width = max(layout.width, layout.position + 1)
    full_line = next((line for line, row in rows() if len(row) >= full_width), None)
    if full_line is None:
        return
    for line, row in rows():
        if len(row) >= full_width:
            full_line = line
            yield row[layout.position]
        elif "  " in line:
            yield log_cells.aligned_cell(line, full_line, layout.position)
        else:
            yield row[layout.position] if layout.position < len(row) else ""


def _value(cell: str, column: str | int, lines: list[str]) -> float:
    value = log_cells.number(cell)
    if value is not None:
        return value
    if log_cells.starts_like_number(cell):
        line = next((f"line {i + 1}: " for i, text in enumerate(lines) if cell in text), "")
        raise InputError(f"{line}{cell.strip()!r:.60} in column {column!r} is not a number")
    return math.nan
