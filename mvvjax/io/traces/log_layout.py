"""Where one column stands in a measurement log, below whatever titles and header it has."""

import difflib
import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mvvjax.io import limits
from mvvjax.io.traces import log_cells
from mvvjax.io.traces.log_cells import ALIGNED, cells_of, is_comment, is_filled, is_word, plain, starts_like_number
from mvvjax.io.traces.log_lines import Lines
from mvvjax.io.traces.log_names import fitted_names, is_numbering
from mvvjax.io.traces.log_source import HEAD_LINES, Log
from mvvjax.model.errors import InputError

# Fewer than `HEAD_LINES` are taken of wide lines, since a cell takes thirty times the room once it is split off.
_HEAD_CHARACTERS, _LEAST_LINES = 2**19, 4
_LISTED_NAMES = 60


class Layout(NamedTuple):
    separator: str
    position: int  # of the column, counted from 0
    first_line: int  # counted from 0
    width: int
    header: list[str]  # as written; empty if there is none
    names: list[str]  # the header's, each at the place of its cells
    is_glued: bool = False  # whether a date and its time, or a number and its unit, make one cell


def find_layout(log: Log, column: str | int, separator: str | None, needs_several: bool = False) -> Layout:
    layout = _layout(log, column, separator, needs_several)
    rows = log.lines.count_from(layout.first_line)
    limits.check_cells(rows * max(layout.width, sum(map(bool, layout.names))), limits.MOST_TEXT_CELLS)
    return layout


def _layout(log: Log, column: str | int, separator: str | None, needs_several: bool) -> Layout:
    lines, separator = log.lines, log.separator or separator
    filled = _few(((i, line) for i, line in enumerate(lines) if is_filled(line)), HEAD_LINES)
    if not filled:
        raise InputError(f"column {column!r} has no readings; the file is empty")
    sample = _sample(lines, filled)
    if separator is None:
        separator = log_cells.guess_separator(sample, needs_several or isinstance(column, int) and column > 1)
    elif separator == " ":
        separator = log_cells.choose_spacing(sample)
    _check_widths(lines, separator)
    body = [cells_of(line, separator) for line in sample[len(sample) // 2 :]]
    numeric = _numeric_columns(body)
    width = sorted(len(row) for row in body)[len(body) // 2]
    head = {i: _head_cells(line, separator, width) for i, line in filled.items()}
    data = [i for i, row in head.items() if not is_comment(lines[i]) and _is_data(row, numeric, width)]
    if len(data) > 1 and is_numbering(head[data[0]], head[data[1]]) and not _has_header(head, data[0], width):
        data = data[1:]
    first_data = data[0] if data else len(lines)
    above = [row for i, row in head.items() if i < first_data]

    if isinstance(column, int):
        columns = max(len(row) for row in [*body, *head.values()])
        if column > columns:
            raise InputError(f"there is no column {column}; {existing_names(above, columns)}")
        names = next((row for row in reversed(above) if len(row) >= max(width - 1, 1)), [])
        return Layout(separator, column - 1, first_data, width, names, names)

    named = [i for i, row in head.items() if plain(column) in map(plain, row)]
    spaced = separator in (" ", ALIGNED)
    unclear = f"spaces separate both the header's words and its names; give column {column!r} by its number"
    if not named:
        if spaced and " " in column.strip() and any(plain(column) in plain("".join(row)) for row in above):
            raise InputError(unclear)
        raise InputError(f"there is no column {column!r}; {existing_names(above, width, column)}")
    # A title can hold the name too, so the header is the last such line above the readings.
    below = next((i for i in data if i > named[0]), len(lines))
    header = max(i for i in named if i < below)
    if spaced and len(list(filter(None, head[header]))) > max(map(len, body)):
        raise InputError(unclear)
    # Lines of words alone, such as units, belong to the header.
    rows = (i for i, row in head.items() if i > header and (i >= below or any(map(starts_like_number, row))))
    first_line, readings = next(rows, len(lines)), [lines[i] for i in data if i > header]
    try:
        names, is_glued = fitted_names(head[header], lines[header], readings, separator, index_of(column, head[header]))
    except LookupError as cause:
        raise InputError(
            f"line {header + lines.first_number} has fewer names than the rows below have cells, and {cause.args[0]}; "
            f"give column {column!r} by its number among the cells"
        ) from None
    return Layout(
        separator, index_of(column, names), first_line, len(names) if is_glued else width, head[header], names, is_glued
    )


def _has_header(head: dict[int, list[str]], first_data: int, width: int) -> bool:
    return any(sum(map(bool, row)) >= max(width - 1, 2) for i, row in head.items() if i < first_data)


def _few(numbered: Iterable[tuple[int, str]], most: int) -> dict[int, str]:
    taken, size = dict[int, str](), 0
    for index, line in itertools.islice(numbered, most):
        taken[index], size = line, size + len(line)
        if size > _HEAD_CHARACTERS and len(taken) >= _LEAST_LINES:
            break
    return taken


def _sample(lines: Lines, filled: dict[int, str]) -> list[str]:
    """The first lines, and as many more from the rest of the file."""
    rest = range(max(filled) + 1, len(lines))
    # Empty cells between single spaces may be rare, and only they tell the two kinds of spacing apart.
    gapped = _few(enumerate(line for line in lines.starting_at(rest.start) if "  " in line), HEAD_LINES // 10)
    spread = _few(((i, lines[i]) for i in rest[:: len(rest) // len(filled) + 1]), HEAD_LINES)
    chosen = [*filled.values(), *gapped.values(), *spread.values()]
    return [line for line in chosen if is_filled(line) and not is_comment(line)] or chosen[:1]


def _check_widths(lines: Lines, separator: str) -> None:
    for index in np.flatnonzero(lines.sizes() >= limits.MOST_COLUMNS).tolist():
        line = lines[index]
        # A bound that is quick to find.
        most = len(line.split()) + line.count('"') if separator == ALIGNED else line.count(separator) + 1
        if most > limits.MOST_COLUMNS:
            limits.check_columns(len(cells_of(line, separator)), index + lines.first_number)


def _head_cells(line: str, separator: str, width: int) -> list[str]:
    """Takes the # off a header that is written as a comment, unless it is the first column's name."""
    if separator == ALIGNED and len(names := re.split(r"\s{2,}", line.strip())) == width and line[0] != "#":
        return [name.strip('"') for name in names]  # These may hold single spaces.
    if not is_comment(line):
        return cells_of(line, separator)
    cells = cells_of(line.removeprefix("#").lstrip(" "), separator)
    return cells_of(line, separator) if len(cells) == width - 1 and separator in (" ", ALIGNED) else cells


def _numeric_columns(body: list[list[str]]) -> list[int]:
    columns = enumerate(itertools.zip_longest(*body, fillvalue=""))
    return [index for index, cells in columns if sum(map(starts_like_number, cells)) > sum(map(is_word, cells))]


def _is_data(row: list[str], numeric: list[int], width: int) -> bool:
    cells = [row[index] for index in numeric if index < len(row)]
    numbers, words = sum(map(starts_like_number, cells)), sum(map(is_word, cells))
    # A date alone is a title, and so is anything else that fills one cell of a wider table with text.
    lone = [cell for cell in row if cell]
    is_title = len(lone) == 1 and starts_like_number(lone[0]) and log_cells.number(lone[0]) is None
    if is_title and (len(row) < width or len(numeric) != 2):
        return False
    return 2 * len(row) >= width and (numbers > words or not any(map(is_word, row)))


def index_of(column: str, header: list[str]) -> int:
    matches = [index for index, name in enumerate(header) if plain(name) == plain(column)]
    matches = [index for index in matches if header[index] == column] or matches
    if len(matches) > 1:
        places = " and ".join(str(index + 1) for index in matches)
        raise InputError(f"columns {places} are all named {column!r}; give the number of the one to read")
    return matches[0]


def existing_names(above: list[list[str]], columns: int, wanted: str = "") -> str:
    """The end of a message about an unknown column."""
    names = max((list(filter(None, row)) for row in reversed(above)), key=len, default=[])
    if 2 * len(names) < columns:
        return f"the file has no header, so give a number from 1 to {columns}, without quotes"
    listed = ", ".join(f"{name!r:.60}" for name in names[:_LISTED_NAMES])
    more = f" and {len(names) - _LISTED_NAMES} more" if len(names) > _LISTED_NAMES else ""
    by_plain = {plain(name): name for name in names}
    near = difflib.get_close_matches(plain(wanted), by_plain, n=1)
    return f"{f'did you mean {by_plain[near[0]]!r}? ' if near else ''}the columns are {listed}{more}"
