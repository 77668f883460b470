"""The most that a file may hold. A few kilobytes can stand for gigabytes, so readers count before they allocate."""

from mvvjax.model.errors import InputError

MB = 2**20
MOST_UNPACKED_BYTES = 256 * MB
MOST_MEMBERS = 65_535  # of a zip archive
MOST_ROWS = 10_000_000
MOST_SHEET_ROWS, MOST_COLUMNS = 1_048_576, 16_384  # as in Excel
# A number in a cell is two elements and about 27 bytes, so this is what a real workbook of the most bytes holds.
MOST_XML_ELEMENTS = 20_000_000
MOST_ROW_BYTES = MB
MOST_TEXT_CELLS = 500_000_000
# JSON and workbooks leave out their empty cells, which take room once they are a table.
MOST_SPARSE_CELLS = 100_000_000
MOST_REQUEST_CELLS = 50_000_000
MOST_ARRAY_ENTRIES = 2**28  # of a channel, with its antennas


def check_unpacked(size: int) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise InputError(
            f"unpacks to over the limit of {MOST_UNPACKED_BYTES / MB:g} MB; unpack it yourself, or save it as plain CSV"
        )


def check_rows(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"is over the limit of {MOST_ROWS:,} rows; keep a part of it, or every n-th row")


def check_sheet_rows(rows: int) -> None:
    if rows > MOST_SHEET_ROWS:
        raise InputError(f"is over Excel's limit of {MOST_SHEET_ROWS:,} rows on a sheet; save the table as CSV")


def check_xml_elements(elements: int) -> None:
    if elements > MOST_XML_ELEMENTS:
        raise InputError(f"is over the limit of {MOST_XML_ELEMENTS:,} XML elements; save the table as CSV")


def check_columns(columns: int, line: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"line {line} is over the limit of {MOST_COLUMNS:,} columns; a column is read downwards")


def check_row_bytes(size: int, line: int) -> None:
    if size > MOST_ROW_BYTES:
        raise InputError(f"line {line} is over the limit of {MOST_ROW_BYTES / MB:g} MB; give each reading its own line")


def check_cells(cells: int, most: int) -> None:
    if cells > most:
        raise InputError(f"is over the limit of {most:,} cells, with the empty ones; keep fewer rows or columns")
