"""The rows of a worksheet, as texts. A formula gives the value that was saved with it."""

import datetime
import zipfile
from collections.abc import Iterator
from typing import NamedTuple

from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import from_excel, from_ISO8601

from mvvjax.io import limits
from mvvjax.io.workbook.book import DURATION, Book
from mvvjax.io.workbook.xml_stream import Handler, feed


class SheetRow(NamedTuple):
    number: int
    cells: dict[int, str]  # by column, from 1


def sheet_rows(archive: zipfile.ZipFile, part: str, book: Book) -> Iterator[SheetRow]:
    """The size that a sheet states is ignored, since some programs state it wrongly."""
    handler = _Rows(book)
    for _ in feed(archive, part, handler):
        yield from handler.finished
        handler.finished.clear()


class _Rows(Handler):
    def __init__(self, book: Book) -> None:
        self.finished: list[SheetRow] = []
        self._book = book
        self._number = self._column = self._row_size = self._size = 0
        self._cells: dict[int, str] = {}
        self._attributes: dict[str, str] = {}
        self._value = ""
        self._open: set[str] = set()  # of the elements that change what those inside them mean

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "c":
            self._attributes, self._value = attributes, ""
        elif name == "v" or name == "t" and "rPh" not in self._open:
            self.texts = []
        elif name == "row" and "sheetData" in self._open:
            self._number = max(int(float(attributes.get("r", 0))), self._number + 1)
            self._cells, self._column, self._row_size = {}, 0, 0
            limits.check_sheet_rows(self._number)
        elif name in ("rPh", "sheetData"):
            self._open.add(name)

    def end(self, name: str) -> None:
        if self.texts is not None:
            self._value, self.texts = "".join(self.texts) if name == "v" else self._value + "".join(self.texts), None
            if len(self._value) > limits.MOST_ROW_BYTES:
                limits.check_row_bytes(len(self._value), self._number)
        elif name == "c":
            self._add_cell()
        elif name == "row" and "sheetData" in self._open:
            self.finished.append(SheetRow(self._number, self._cells))
            self._size += self._row_size
            limits.check_unpacked(self._size)
        else:
            self._open.discard(name)

    def _add_cell(self) -> None:
        place = self._attributes.get("r")
        self._column = column_index_from_string(place.rstrip("0123456789")) if place else self._column + 1
        self._cells[self._column] = text = self._value and self._text(self._value)
        # One long shared string can fill any number of cells.
        self._row_size += len(text)
        if self._column > limits.MOST_COLUMNS or self._row_size > limits.MOST_ROW_BYTES:
            limits.check_columns(self._column, self._number)
            limits.check_row_bytes(self._row_size, self._number)

    def _text(self, value: str) -> str:
        kind = self._attributes.get("t", "n")
        if kind == "n":
            number = float(value) if "." in value or "e" in value or "E" in value else int(value)
            style, styles = int(self._attributes.get("s") or 0), self._book.styles
            if style >= len(styles) or not styles[style]:
                return str(number)
            try:
                return _written(from_excel(number, self._book.epoch, timedelta=styles[style] == DURATION))
            except (OverflowError, ValueError):
                return "#VALUE!"
        if kind == "s":
            return self._book.strings[int(value)]
        if kind == "b":
            return "false" if value in ("0", "false") else "true"
        return _written(from_ISO8601(value)) if kind == "d" else value


def _written(moment: object) -> str:
    return moment.isoformat() if isinstance(moment, datetime.date) else str(moment)
