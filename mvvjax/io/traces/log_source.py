"""A log of any format that we read, as the lines of a table."""

import datetime
import io
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mvvjax.io import formats
from mvvjax.io.text import read_bytes, text_of
from mvvjax.io.traces.log_cells import split_lines
from mvvjax.model.errors import InputError

_BREAKS = re.compile(r'[\t\r\n"]')
_JSON_START = re.compile(r'(\s*(#|//).*\n)*\s*(\[\s*)?\{\s*"')


class Log(NamedTuple):
    lines: list[str]  # the last is empty if the file ends with a line break
    separator: str | None = None  # if the format fixes it
    first_number: int = 1  # of the first line, in messages


def read_log(path: Path) -> Log:
    data, kind = formats.unpacked(path, read_bytes(path))
    if kind == formats.XLSX:
        return Log([*_workbook_lines(path, data), ""], "\t")
    if kind:
        raise InputError(f"{path}: is {kind}; save the table as CSV, JSON lines or .xlsx")
    text = text_of(path, data)
    if _JSON_START.match(text):
        return Log([*_record_lines(list(_json_records(path, text))), ""], "\t", first_number=0)
    return Log(split_lines(text))


def _line(cells: Iterable[Any]) -> str:
    def written(cell: Any) -> str:
        if isinstance(cell, bool):
            return str(cell).lower()
        return "" if cell is None else cell.isoformat() if isinstance(cell, datetime.date) else str(cell)

    return "\t".join(_BREAKS.sub(" ", written(cell)) for cell in cells)


def _workbook_lines(path: Path, data: bytes) -> list[str]:
    """Of the one sheet that holds numbers. A formula gives the value that was saved with it."""
    import openpyxl

    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
                sheets[sheet.title] = [_line(row) for row in sheet.iter_rows(values_only=True)]
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise InputError(f"{path}: is a damaged Excel workbook: {error}") from None
    tables = {name: lines for name, lines in sheets.items() if re.search(r"(?m)(^|\t)-?\d", "\n".join(lines))}
    if len(tables) > 1:
        raise InputError(
            f"{path}: has numbers on the sheets {', '.join(map(repr, tables))}; save the one to read alone"
        )
    return next(iter(tables.values()), [])


def _json_records(path: Path, text: str) -> Iterator[dict[str, Any]]:
    """One for each line, or for each entry of one array. Numbers keep their spelling."""
    lines, parse = text.split("\n"), json.JSONDecoder(parse_float=str, parse_int=str).decode
    is_array = text.lstrip().startswith("[")
    for number, part in enumerate([text] if is_array else lines, 1):
        try:
            is_blank = not part.strip() or part.lstrip().startswith(("#", "//"))
            parsed = {} if is_blank else parse(part.rstrip().removesuffix(","))
            for record in parsed if is_array else [parsed]:
                yield dict(_flat(record))
        except (ValueError, AttributeError, RecursionError):
            # Only a last line that has no line break can have been cut short.
            if is_array or number < len(lines) or number == 1:
                where = "is" if is_array else f"line {number} is"
                raise InputError(f"{path}: {where} not JSON with one object for each reading, each on a line") from None


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _record_lines(records: list[dict[str, Any]]) -> Iterator[str]:
    names = list(dict.fromkeys(name for record in records for name in record))
    yield _line(names)
    for record in records:
        # A dash, since a line of empty cells would not count as a row.
        yield _line("-" if record.get(name) is None else record[name] for name in names) if record else ""
