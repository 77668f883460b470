"""The rows of a log, each with its cells at the places that the first header gives them."""

import csv
from collections.abc import Iterator
from typing import NamedTuple

from mvvjax.io.traces import log_cells
from mvvjax.io.traces.log_cells import ALIGNED, is_word, plain
from mvvjax.io.traces.log_layout import Layout
from mvvjax.io.traces.log_names import glued
from mvvjax.io.traces.log_source import Log
from mvvjax.model.errors import InputError

# Follows the last line. An unclosed quote swallows it, along with the rows before it.
_END = "\x03"


class LogRow(NamedTuple):
    line: int  # as an editor numbers it
    cells: list[str]

    def cell(self, place: int) -> str:
        return self.cells[place].strip(' "') if place < len(self.cells) else ""


def rows_of(log: Log, layout: Layout) -> Iterator[LogRow]:
    numbered = enumerate(log.lines[layout.first_line :], layout.first_line + log.first_number)
    body = {
        number: glued(line) if layout.is_glued else line
        for number, line in numbered
        if log_cells.is_filled(line) and not log_cells.is_comment(line)
    }
    try:
        yield from _under_one_header(
            _aligned(body, layout) if layout.separator == ALIGNED else _split(body, layout), layout
        )
    except csv.Error:
        raise InputError('a cell opens a quote (") that is never closed, or the file is not a table') from None


def _split(body: dict[int, str], layout: Layout) -> Iterator[LogRow]:
    for number, cells in zip([*body, 0], log_cells.split_rows([*body.values(), _END], layout.separator), strict=False):
        if cells == [_END]:
            return
        yield LogRow(number, cells)
    raise csv.Error


def _aligned(body: dict[int, str], layout: Layout) -> Iterator[LogRow]:
    def rows() -> Iterator[tuple[tuple[int, str], list[str]]]:
        return zip(body.items(), log_cells.split_rows(body.values(), ALIGNED), strict=True)

    full_width = max(layout.width, layout.position + 1)
    full_line = next((line for (_, line), cells in rows() if len(cells) >= full_width), "")
    for (number, line), cells in rows() if full_line else ():
        if len(cells) >= full_width:
            full_line = line
        elif "  " in line and not all(map(is_word, cells)):
            cells = log_cells.aligned_cells(line, full_line)
        yield LogRow(number, cells)


def _under_one_header(rows: Iterator[LogRow], layout: Layout) -> Iterator[LogRow]:
    """A later header may give the same columns in another order. It counts as a row with no reading."""
    header, names = [plain(name) for name in layout.header if name], list(map(plain, layout.names))
    order: list[int] = []
    is_spaced, doubted = layout.separator in (" ", ALIGNED), 0
    for row in rows:
        cell = row.cell(layout.position)
        if cell[:1].isalpha() and len(row.cells) > 1 and _is_header(row, layout):
            own = [plain(row.cell(place)) for place in range(len(row.cells))]
            if list(filter(None, own)) == header:
                order, doubted = [], 0
            elif len(header) == len(layout.header) == len(names) > layout.position and names[layout.position] in own:
                order, doubted = [own.index(name) if name in own else -1 for name in names], 0
            elif not any(plain(each).strip("()[]") in ("dbm", "db", "w") for each in own):
                doubted = row.line
            yield LogRow(row.line, [])
            continue
        if doubted and log_cells.starts_like_number(cell) and not is_word(row.cell(0)):
            raise InputError(f"line {doubted} begins another table, with other columns; give each table its own file")
        if is_spaced and len(row.cells) > layout.width == len(names) and not order:
            _check_longer_row(row, layout)
        yield LogRow(row.line, [row.cell(place) if place >= 0 else "" for place in order]) if order else row


def _is_header(row: LogRow, layout: Layout) -> bool:
    cells = list(filter(None, map(row.cell, range(len(row.cells)))))
    is_wide = len(cells) >= max(layout.width - 1, 2) or len(set(map(plain, cells)) & set(map(plain, layout.header))) > 1
    return is_wide and all(map(is_word, cells)) and len(set(cells)) == len(cells)


def _check_longer_row(row: LogRow, layout: Layout) -> None:
    """A text with a space in it would shift the reading."""
    is_remark = not any(map(log_cells.starts_like_number, row.cells[layout.position :]))
    if any(row.cells[layout.width :]) and any(map(is_word, row.cells[1 : layout.position])) and not is_remark:
        raise InputError(f"line {row.line} has more cells than the header has names; put quotes round text with spaces")
