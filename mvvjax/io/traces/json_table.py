"""JSON lines, or a JSON array of objects, as a table with a column for each key. One record is parsed at a time."""

import codecs
import io
import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from mvvjax.io import limits
from mvvjax.io.traces.log_lines import Lines, tabbed
from mvvjax.model.errors import InputError

_START = re.compile(rb'(?:\s*(?:#|//).*\n)*\s*(?P<array>\[\s*)?\{\s*"')
_AFTER_ENTRY = re.compile(r"\s*([,\]])\s*")
_NEXT_OBJECT = re.compile(rb"\}\s*+,\s*+\{")
_NOT_JSON = "is not JSON with one object for each reading, each on a line"
# Numbers keep their spelling.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str)
# For a key that a record lacks, since a line of empty cells would not count as a row.
_ABSENT = "-"
# Ends a row that later keys may lengthen. No cell holds it.
_OPEN_END = b"\r"


def is_json(utf8: bytes) -> bool:
    return _START.match(utf8, 0, limits.MOST_ROW_BYTES) is not None


def json_table(utf8: bytes) -> bytes:
    """Cells between tabs: a line of names, and then a line for each line or entry."""
    start = _START.match(utf8, 0, limits.MOST_ROW_BYTES)
    records = _entries(utf8, start.end("array")) if start and start["array"] else _records(Lines(utf8))
    columns, rows = _Columns(), 0
    runs = {0: bytearray()}  # of lines, by how many keys were known
    for record in records:
        cells = columns.cells(record)
        if len(columns.places) not in runs:
            runs[len(columns.places)] = bytearray()
        rows += bool(cells)
        limits.check_cells(rows * len(cells), limits.MOST_SPARSE_CELLS)
        runs[len(columns.places)] += tabbed(cells) + _OPEN_END + b"\n" if cells else b"\n"
    table = io.BytesIO()
    table.write(tabbed(list(columns.places)) + b"\n")
    for width in list(runs):
        table.write(runs.pop(width).replace(_OPEN_END, f"\t{_ABSENT}".encode() * (len(columns.places) - width)))
    return table.getvalue()


class _Columns:
    def __init__(self) -> None:
        self.places: dict[str, int] = {}
        self._name_bytes = 0

    def cells(self, record: dict[str, Any]) -> list[str]:
        """One for each key so far, or none if the record has no value."""
        cells = [_ABSENT] * len(self.places)
        return cells if self._fill(cells, record, "") else []

    def _fill(self, cells: list[str], record: dict[str, Any], prefix: str) -> bool:
        has_value, places = False, self.places
        for key, value in record.items():
            if type(value) is not str:
                if isinstance(value, dict):
                    if prefix.count(".") > 500:  # short of Python's limit on recursion
                        raise InputError("has JSON objects that are nested too deeply")
                    has_value |= self._fill(cells, value, f"{prefix}{key}.")
                    continue
                value = _ABSENT if value is None else str(value).lower() if isinstance(value, bool) else str(value)
            try:
                cells[places[prefix + key]] = value
            except KeyError:
                self._add(prefix + key)
                cells.append(value)
            has_value = True
        return has_value

    def _add(self, name: str) -> None:
        self.places[name] = len(self.places)
        self._name_bytes += len(name.encode(errors="replace")) + 1
        if len(self.places) > limits.MOST_COLUMNS or self._name_bytes > limits.MOST_ROW_BYTES:
            raise InputError(
                f"its keys are over the limit of {limits.MOST_COLUMNS:,} columns, or of "
                f"{limits.MOST_ROW_BYTES / limits.MB:g} MB of names, at {name!r:.60}; keep only the keys to read"
            )


def _records(lines: Lines) -> Iterator[dict[str, Any]]:
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or line.startswith(("#", "//")):
            if number < len(lines):
                yield {}
            continue
        try:
            record, end = _DECODER.raw_decode(line)
        except (ValueError, RecursionError):
            record, end = None, 0
        if isinstance(record, dict) and line[end:].lstrip() in ("", ","):
            yield record
        # Only a last line that has no line break can have been cut short.
        elif number < len(lines) or number == 1:
            raise InputError(f"line {number} {_NOT_JSON}")


def _entries(utf8: bytes, start: int) -> Iterator[dict[str, Any]]:
    """The parser sees a window of the text, which bounds what one entry can take."""
    # Counted first, since parsing that many would take half a minute.
    limits.check_rows(1 + sum(1 for _ in itertools.islice(_NEXT_OBJECT.finditer(utf8), limits.MOST_ROWS)))
    most, decode = limits.MOST_ROW_BYTES, codecs.getincrementaldecoder("utf-8")().decode
    window, place = "", 0
    while True:
        while len(window) - place <= most and start < len(utf8):
            window, place, start = (window[place:] + decode(utf8[start : start + most])).lstrip(), 0, start + most
        try:
            entry, end = _DECODER.raw_decode(window, place)
        except (ValueError, RecursionError):
            entry, end = None, place
        if not isinstance(entry, dict) or not (after := _AFTER_ENTRY.match(window, end)):
            too_long = f", or has an entry over the limit of {most / limits.MB:g} MB" * (len(window) - place > most)
            raise InputError(_NOT_JSON + too_long)
        yield entry
        place = after.end()
        if after[1] == "]":
            if window[place:].strip() not in ("", ",") or utf8[start:].strip():
                raise InputError(_NOT_JSON)
            return
