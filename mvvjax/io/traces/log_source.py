"""A log of any format that we read, as the lines of a table."""

import io
import itertools
import re
from pathlib import Path
from typing import NamedTuple

from mvvjax.io import formats
from mvvjax.io.text import read_bytes, utf8_of
from mvvjax.io.traces.json_records import is_json, without_json_title
from mvvjax.io.traces.json_table import json_table
from mvvjax.io.traces.log_cells import cells_of, plain
from mvvjax.io.traces.log_lines import Lines, table_lines
from mvvjax.io.unpacking import unpacked
from mvvjax.model.errors import InputError

# A header is sought among this many lines.
HEAD_LINES = 300
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


class Log(NamedTuple):
    lines: Lines
    separator: str | None = None  # if the format fixes it
    has_own_lines: bool = True  # whether a row's number is that of its line in the file


def read_log(path: Path, column: str = "", sheet: str | int | None = None, member: str | None = None) -> Log:
    """If `column` lies inside a JSON list, each entry of that list is a row."""
    data = read_bytes(path)
    try:
        data, kind = unpacked(data, member)
        if kind == formats.XLSX:
            from mvvjax.io.workbook.table import workbook_table  # openpyxl is slow to import

            return Log(Lines(workbook_table(data, sheet)), "\t")
        if kind:
            raise InputError(f"is {kind}; save the table as CSV, JSON lines or .xlsx")
        if sheet is not None:
            raise InputError("is no Excel workbook, so it has no sheet; leave that key out")
        if not is_json(data := without_json_title(utf8_of(data))):
            return Log(table_lines(data))
        table, has_own_lines = json_table(data, column)
        # The line of names is not in the file, so the first record is on line 1.
        return Log(Lines(table, first_number=0), "\t", has_own_lines)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def as_console_table(log: Log, column: str) -> Log | None:
    """If bars part the header into groups of names, with only spaces within one. A line with no bar is a message."""
    if sum("|" in line for line in itertools.islice(log.lines, HEAD_LINES)) < 2:
        return None
    head, wanted = (_COLOUR.sub("", line) for line in itertools.islice(log.lines, HEAD_LINES)), plain(column)
    holding = [line for line in head if wanted in map(plain, re.split(r'[\s|,;"]+', line))]
    # A title or a text can have a bar and the name too. The header then has no bar, or the name alone between two.
    if not holding or any("|" not in line or wanted in map(plain, cells_of(line, "|")) for line in holding):
        return None
    table = io.BytesIO()
    table.writelines((_COLOUR.sub("", line).replace("|", " ") * ("|" in line) + "\n").encode() for line in log.lines)
    return Log(Lines(table.getvalue()[:-1]), " ")
