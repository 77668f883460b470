"""A log of any format that we read, as the lines of a table."""

from pathlib import Path
from typing import NamedTuple

from mvvjax.io import formats
from mvvjax.io.text import read_bytes, utf8_of
from mvvjax.io.traces.json_table import is_json, json_table
from mvvjax.io.traces.log_lines import Lines, table_lines
from mvvjax.io.unpacking import unpacked
from mvvjax.model.errors import InputError


class Log(NamedTuple):
    lines: Lines
    separator: str | None = None  # if the format fixes it


def read_log(path: Path) -> Log:
    data = read_bytes(path)
    try:
        data, kind = unpacked(data)
        if kind == formats.XLSX:
            from mvvjax.io.workbook.table import workbook_table  # openpyxl is slow to import

            return Log(Lines(workbook_table(data)), "\t")
        if kind:
            raise InputError(f"is {kind}; save the table as CSV, JSON lines or .xlsx")
        data = utf8_of(data)
        # The line of names is not in the file, so the first record is on line 1.
        return Log(Lines(json_table(data), first_number=0), "\t") if is_json(data) else Log(table_lines(data))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
