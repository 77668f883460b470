"""A table of requests: one row for each draw of a sweep, and one column for each user."""

import functools
import itertools
from pathlib import Path

import numpy as np

from mvvjax.io.traces import log_cells, log_statistics
from mvvjax.io.traces.log_layout import Layout, find_layout
from mvvjax.io.traces.log_names import COUNTER
from mvvjax.io.traces.log_rows import LogRow, rows_of
from mvvjax.io.traces.log_source import Log, read_log
from mvvjax.model.errors import InputError


def read_requests(path: Path, users: int | None = None) -> np.ndarray:
    """View numbers [rows, columns]. Knowing that there is one user tells a decimal comma from a separator."""
    try:
        log = read_log(path)
        try:
            return _requests(log, needs_several=users != 1)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    except InputError as error:
        raise InputError(f"users.requests_file: {error}") from None


def _requests(log: Log, needs_several: bool) -> np.ndarray:
    if not any(map(log_cells.is_filled, log.lines)):
        raise InputError("is empty")
    layout = find_layout(log, 1, None, needs_several)
    number = functools.lru_cache(4096)(log_cells.number)
    rows = list(itertools.dropwhile(lambda row: all(number(cell) is None for cell in row.cells), rows_of(log, layout)))
    rows = [row for row in rows if row.cells]
    if not rows:
        raise InputError("has no row of view numbers")
    tail = rows[-log_statistics.MOST_ROWS :]
    rows = rows[: len(rows) - log_statistics.closing_rows(rows[:200], tail, np.full(len(rows), np.nan), 1)]
    widths = [max((place + 1 for place in range(len(row.cells)) if row.cell(place)), default=0) for row in rows]
    width = max(*widths, len(list(filter(None, layout.names))) * (len(layout.names) > 1))
    # A column of text, such as remarks, is no user.
    is_text = [
        any(map(log_cells.is_word, own)) and all(number(cell) is None for cell in own)
        for own in ([row.cell(place) for row in rows] for place in range(width))
    ]
    places = [place for place in range(_label_columns(layout, rows, width), width) if not is_text[place]]
    if not places:
        raise InputError("has no column of view numbers")
    requests = np.array([[number(row.cell(place)) for place in places] for row in rows], float)
    for row, user in np.argwhere(np.isnan(requests))[:1]:
        cell = rows[row].cell(places[user])
        found = f"{cell!r:.40} is not a view number" if cell else f"has no request, and other lines have {len(places)}"
        raise InputError(f"line {rows[row].line}: user {user + 1}{':' * bool(cell)} {found}")
    return requests


def _label_columns(layout: Layout, rows: list[LogRow], width: int) -> int:
    """How many first columns count, time or name the rows."""
    firsts = [row.cell(0) for row in rows]
    counts_from = [firsts == [str(start + place) for place in range(len(rows))] for start in (0, 1)]
    names = [""] * (len(layout.names) == width - 1 > 1 and counts_from[1]) + layout.names
    has_names = len(names) >= width and sum(map(bool, names)) > 1
    for place in range(width):
        name = log_cells.plain(names[place]) if has_names else None
        is_text = all(log_cells.number(row.cell(place)) is None for row in rows)
        is_counter = name is not None and (not name or bool(COUNTER.search(name)) and not name[-1].isdigit())
        if not (is_text or is_counter or place == 0 and counts_from[0]):
            return place
    return width
