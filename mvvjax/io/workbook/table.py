"""The table of a workbook: the chosen sheet, or its one sheet that holds numbers. Visible sheets come first."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from xml.parsers.expat import ExpatError

from mvvjax.io import limits
from mvvjax.io.traces.log_lines import tabbed
from mvvjax.io.workbook.book import Book, read_book
from mvvjax.io.workbook.sheet import SheetRow, sheet_rows
from mvvjax.io.workbook.xml_stream import check_size
from mvvjax.model.errors import InputError, first_few

_NUMBER_START = re.compile(r"-?\d")
_DAMAGE = (ExpatError, ValueError, LookupError, OverflowError, OSError, EOFError, RuntimeError)


def workbook_table(data: bytes, sheet: str | int | None) -> bytes:
    """Cells between tabs, with a line for each row."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(archive)
            book = read_book(archive)
            part = _table_part(archive, book) if sheet is None else _chosen_part(book, sheet)
            return _table(sheet_rows(archive, part, book)) if part else b""
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"is a damaged Excel workbook: {error!s:.200}") from None


def _table_part(archive: zipfile.ZipFile, book: Book) -> str | None:
    def with_numbers(is_visible: bool) -> list[str]:
        return [
            part
            for part, sheet in book.sheets.items()
            if sheet.is_visible == is_visible
            and any(_NUMBER_START.match(cell) for row in sheet_rows(archive, part, book) for cell in row.cells.values())
        ]

    if not book.sheets:
        raise InputError("is an Excel workbook with no worksheet")
    if len(parts := with_numbers(is_visible=True) or with_numbers(is_visible=False)) > 1:
        names = first_few([f"{book.sheets[part].name!r:.40}" for part in parts])
        raise InputError(f"has numbers on the sheets {names}; name one as a trace's sheet, or hide the others")
    return parts[0] if parts else None


def _chosen_part(book: Book, wanted: str | int) -> str:
    """By its name, or by its number among the visible sheets."""
    visible = [part for part, sheet in book.sheets.items() if sheet.is_visible]
    for part, sheet in book.sheets.items():
        if isinstance(wanted, str) and sheet.name.casefold() == wanted.casefold():
            return part
    if isinstance(wanted, int) and wanted <= len(visible):
        return visible[wanted - 1]
    names = first_few([f"{sheet.name!r:.40}" for sheet in book.sheets.values()])
    raise InputError(f"has no sheet {wanted!r:.40}; its sheets are {names}")


def _table(rows: Iterator[SheetRow]) -> bytes:
    table, lines, count = io.BytesIO(), 0, 0
    for number, cells in rows:
        texts = [""] * max(cells, default=0)
        limits.check_cells(count := count + len(texts), limits.MOST_SPARSE_CELLS)
        for column, text in cells.items():
            texts[column - 1] = text
        table.write(b"\n" * (number - lines - 1) + tabbed(texts) + b"\n")
        limits.check_unpacked(table.tell())
        lines = number
    return table.getvalue()
