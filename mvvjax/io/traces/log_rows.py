"""The rows of a log, each with its cells at the places that the first header gives them."""

import csv
import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

from mvvjax.io import limits
from mvvjax.io.traces import log_cells
from mvvjax.io.traces.log_cells import ALIGNED, is_word, plain
from mvvjax.io.traces.log_layout import Layout
from mvvjax.io.traces.log_names import glued
from mvvjax.io.traces.log_source import Log
from mvvjax.model.errors import InputError

# Follows the last line. An unclosed quote swallows it, along with the rows before it.
_END = "\x03"
_END_ROW = [_END]
# Also the most that stray quotes can join into one row.
_BLOCK_BYTES = 2**18
_HEAD_ROWS, _HEAD_CELLS = 200, 2**18


class LogRow(NamedTuple):
    line: int  # as an editor numbers it
    cells: list[str]

    def cell(self, place: int) -> str:
        return self.cells[place].strip(' "') if place < len(self.cells) else ""


# Several times as fast as the constructor.
_new_row = functools.partial(tuple.__new__, LogRow)


def rows_of(log: Log, layout: Layout) -> Iterator[LogRow]:
    return _under_one_header(_aligned(log, layout) if layout.separator == ALIGNED else _split(log, layout), layout)


def first_rows(rows: Iterator[LogRow]) -> list[LogRow]:
    """Enough to tell what a usual row is like. It takes them from `rows`."""
    head, cells = list[LogRow](), 0
    for row in itertools.islice(rows, _HEAD_ROWS):
        head.append(row)
        if (cells := cells + len(row.cells)) > _HEAD_CELLS:
            break
    return head


def _body(log: Log, layout: Layout) -> Iterator[dict[int, str]]:
    """Runs of the lines that are rows, by their numbers."""
    for first, block in log.lines.blocks(layout.first_line, _BLOCK_BYTES):
        yield {
            number: glued(line) if layout.is_glued else line
            for number, line in enumerate(block, first + log.lines.first_number)
            # Two calls for each line would slow a long log by a tenth.
            if line.strip(log_cells.BLANKS) and not (line[0] == "#" and log_cells.is_comment(line))
        }


def _split(log: Log, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    for body in _body(log, layout):
        rows = log_cells.split_rows([*body.values(), _END], layout.separator)
        try:
            for number, cells in zip([*body, 0], rows, strict=False):
                if cells == _END_ROW:
                    break
                if len(cells) > limits.MOST_COLUMNS:  # Stray quotes have joined lines.
                    raise csv.Error
                yield number, cells
            else:
                raise csv.Error
        except csv.Error:
            raise InputError('a cell opens a quote (") that is never closed, or the file is not a table') from None


def _aligned(log: Log, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    def rows() -> Iterator[tuple[tuple[int, str], list[str]]]:
        for body in _body(log, layout):
            yield from zip(body.items(), log_cells.split_rows(body.values(), ALIGNED), strict=True)

    full_width, spans_of = max(layout.width, layout.position + 1), functools.lru_cache(1)(log_cells.spans_of)
    full_line = next((line for (_, line), cells in rows() if len(cells) >= full_width), "")
    for (number, line), cells in rows() if full_line else ():
        if len(cells) >= full_width:
            full_line = line
        elif "  " in line and not all(map(is_word, cells)):
            cells = log_cells.aligned_cells(line, spans_of(full_line))
        yield number, cells


def _under_one_header(rows: Iterator[tuple[int, list[str]]], layout: Layout) -> Iterator[LogRow]:
    """A later header may give the same columns in another order. It counts as a row with no reading."""
    header, names = [plain(name) for name in layout.header if name], list(map(plain, layout.names))
    order: list[int] = []
    is_spaced, suspect_line = layout.separator in (" ", ALIGNED), 0
    known, position = set(map(plain, layout.header)), layout.position
    for row in map(_new_row, rows):
        cell = row.cell(position)
        if cell[:1].isalpha() and len(row.cells) > 1 and _is_header(row, layout.width, known):
            own = [plain(row.cell(place)) for place in range(len(row.cells))]
            if list(filter(None, own)) == header:
                order, suspect_line = [], 0
            elif len(header) == len(layout.header) == len(names) > layout.position and names[layout.position] in own:
                places = {name: place for place, name in reversed(list(enumerate(own)))}
                order, suspect_line = [places.get(name, -1) for name in names], 0
            elif not any(plain(each).strip("()[]") in ("dbm", "db", "w") for each in own):
                suspect_line = row.line
            yield LogRow(row.line, [])
            continue
        if suspect_line and log_cells.starts_like_number(cell) and not is_word(row.cell(0)):
            raise InputError(
                f"line {suspect_line} begins another table, with other columns; give each table its own file"
            )
        if is_spaced and len(row.cells) > layout.width == len(names) and not order:
            _check_longer_row(row, layout)
        yield LogRow(row.line, [row.cell(place) if place >= 0 else "" for place in order]) if order else row


def _is_header(row: LogRow, width: int, known: set[str]) -> bool:
    cells = list(filter(None, map(row.cell, range(len(row.cells)))))
    is_wide = len(cells) >= max(width - 1, 2) or len(set(map(plain, cells)) & known) > 1
    return is_wide and all(map(is_word, cells)) and len(set(cells)) == len(cells)


def _check_longer_row(row: LogRow, layout: Layout) -> None:
    """A text with a space in it would shift the reading."""
    is_remark = not any(map(log_cells.starts_like_number, row.cells[layout.position :]))
    if any(row.cells[layout.width :]) and any(map(is_word, row.cells[1 : layout.position])) and not is_remark:
        raise InputError(f"line {row.line} has more cells than the header has names; put quotes round text with spaces")
