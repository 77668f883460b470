"""A JSON log as a table, with a column for each key."""

import io
from collections.abc import Iterator

from mvvjax.io import limits
from mvvjax.io.traces.json_records import Record, records_of
from mvvjax.io.traces.log_cells import plain
from mvvjax.io.traces.log_lines import tabbed
from mvvjax.model.errors import InputError

_LISTS_NAMED = 8
# For a key that a record lacks, since a line of empty cells would not count as a row.
_ABSENT = "-"
# Ends a row that later keys may lengthen. No cell holds it.
_OPEN_END = b"\r"


def json_table(utf8: bytes, column: str) -> tuple[bytes, bool]:
    """Cells between tabs, under a line of names. Also whether each further line is that line of the file."""
    (records, has_own_lines), path = records_of(utf8), plain(column) + "."
    columns, rows, size, has_lists = _Columns(), 0, 0, b"[" in utf8
    runs = {0: bytearray()}  # of lines, by how many keys were known
    for record in records:
        for row in _rows(record, path) if has_lists else [record]:
            cells = columns.cells(row)
            line = tabbed(cells) + _OPEN_END + b"\n" if cells else b"\n"
            runs.setdefault(len(columns.places), bytearray()).extend(line)
            rows += bool(cells)
            limits.check_cells(rows * len(cells), limits.MOST_SPARSE_CELLS)
            if row is not record:  # which repeats the record's other values
                has_own_lines = False
                limits.check_rows(rows)
                limits.check_unpacked(size := size + len(line))
    if column and plain(column) not in map(plain, columns.places):
        columns.name_what_lists_hold()
    table = io.BytesIO()
    table.write(tabbed(list(columns.places)) + b"\n")
    for width in list(runs):
        table.write(runs.pop(width).replace(_OPEN_END, f"\t{_ABSENT}".encode() * (len(columns.places) - width)))
    return table.getvalue(), has_own_lines


def _rows(record: Record, path: str) -> Iterator[Record]:
    """One for each entry of the lists that the dotted `path` leads through. `key.#` is the entry's place, from 1."""
    for key, value in record.items():
        if type(value) is str or not value or not path.startswith(own := plain(key) + "."):
            continue
        if isinstance(value, dict):
            rows = _rows(value, path.removeprefix(own))
            yield from (record if inner is value else record | {key: inner} for inner in rows)
            return
        if isinstance(value, list):
            # Lists of values that are as long stand side by side, as a table's columns do.
            beside = [name for name, each in record.items() if isinstance(each, list) and len(each) == len(value)]
            for place, entry in enumerate(value):
                row = record | {f"{key}.#": str(place + 1)}
                if isinstance(entry, dict):
                    yield from (row | {key: inner} for inner in _rows(entry, path.removeprefix(own)))
                else:
                    yield row | {name: record[name][place] for name in beside}
            return
    yield record


class _Columns:
    def __init__(self) -> None:
        self.places: dict[str, int] = {}
        self._name_bytes = 0
        self._first_entries: Record = {}  # of a few lists

    def cells(self, record: Record) -> list[str]:
        """One for each key so far, or none if the record has no value."""
        cells = [_ABSENT] * len(self.places)
        return cells if self._fill(cells, record, "") else []

    def name_what_lists_hold(self) -> None:
        """For the message about a column that is not there."""
        for _ in range(_LISTS_NAMED):
            entries, self._first_entries = self._first_entries, {}
            self.cells(entries)

    def _fill(self, cells: list[str], record: Record, prefix: str) -> bool:
        has_value, places = False, self.places
        for key, value in record.items():
            if type(value) is not str:
                if isinstance(value, dict):
                    if prefix.count(".") > 500:  # short of Python's limit on recursion
                        raise InputError("has JSON objects that are nested too deeply")
                    has_value |= self._fill(cells, value, f"{prefix}{key}.")
                    continue
                if isinstance(value, list) and value and len(self._first_entries) < _LISTS_NAMED:
                    self._first_entries[prefix + key] = value[0]
                value = _ABSENT if value is None or isinstance(value, list) else str(value).lower()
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
