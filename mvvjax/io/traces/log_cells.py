"""Lines of a measurement log as cells, and cells as numbers."""

import bisect
import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from mvvjax.model.errors import InputError

# Any run of spaces is one separator. With " ", each space is one, so two in a row enclose an empty cell.
ALIGNED = "  "
SEPARATORS = ("\t", ";", "|", ",", " ")
BLANKS = ' \t;,|"'

_NO_READING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "?", "no signal", "inf", "infinity"}
# Stands for a space inside one cell of a table that spaces separate.
GLUE = "\x7f"
_SPELLINGS = str.maketrans({GLUE: " ", ",": ".", "\u2212": "-", "\u2013": "-", "\u2014": "-", "'": None, '"': None})
_UNIT = re.compile(r"(dbm?|w)$", re.IGNORECASE)
BOUND = re.compile(r"^\s*([<>]=?|[≤≥])\s*")
_NUMBER_START = re.compile(r"([<>]=?|[≤≥])?\s*[-+]?\s*\.?\d")
_DECIMAL_COMMA = re.compile(r"[-+\u2212]?\d+,\d+(e[-+]?\d+)?", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]{3,7}[!?])")
_ALIGNED_CELL = re.compile(r'"[^"]*"|\S+')


def number(cell: str) -> float | None:
    """The cell's value, or None. Takes a decimal comma, a typographic minus and a trailing dB, dBm or W."""
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        try:
            value = float(_UNIT.sub("", _respelt(cell)))
        except ValueError:
            return None
    return value if math.isfinite(value) else None


def starts_like_number(cell: str) -> bool:
    """True of dates and times too."""
    return _NUMBER_START.match(_respelt(cell)) is not None


def is_word(cell: str) -> bool:
    if starts_like_number(cell) or _SPREADSHEET_ERROR.match(cell):
        return False
    return _respelt(cell).strip("-. ").casefold() not in _NO_READING


def plain(name: str) -> str:
    """Without case or spaces, to compare."""
    return "".join(unicodedata.normalize("NFKC", name).replace(GLUE, "").casefold().split())


def is_comment(line: str) -> bool:
    return line.startswith("#") and not _SPREADSHEET_ERROR.match(line)


def _respelt(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(_SPELLINGS).strip()


def is_filled(line: str) -> bool:
    return bool(line.strip(BLANKS))


def split_rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == ALIGNED:
        return (_ALIGNED_CELL.findall(line) if '"' in line else line.split() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")


def cells_of(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip().strip('"') for cell in next(split_rows([line], separator), [])]
    except csv.Error:  # a cell over the module's limit, as when a long line is tried with the wrong separator
        return line.split(separator)


def spans_of(line: str) -> list[range]:
    """Where each cell of a line stands, if spaces align it."""
    return [range(*cell.span()) for cell in _ALIGNED_CELL.finditer(line)]


def overlapping(span: range, spans: Sequence[range]) -> range:
    """The places of those of a line's `spans` that share a character with `span`."""
    first = bisect.bisect_right(spans, span.start, key=lambda each: each.stop)
    return range(first, bisect.bisect_left(spans, span.stop, first, key=lambda each: each.start))


def aligned_cells(line: str, above: Sequence[range]) -> list[str]:
    """The cells of a line with gaps, as they stand under the spans of a line without any."""
    cells = [""] * len(above)
    for span in reversed(spans_of(line)):
        for place in overlapping(span, above):
            cells[place] = line[span.start : span.stop]
    return cells


def guess_separator(sample: list[str], needs_several: bool) -> str:
    """The separator of these lines. `needs_several` says that a column other than the first is wanted."""
    numeric = [line for line in sample if re.search(r"\d", line)] or sample
    numeric = numeric[len(numeric) // 2 :]  # Titles stand in the first half.
    common = [mark for mark in SEPARATORS[:-1] if 2 * sum(mark in line for line in numeric) > len(numeric)]
    if "," in common and _commas_are_decimal(sample, needs_several):
        common.remove(",")
    if common:
        return max(common, key=lambda mark: _count_numbers(numeric, mark))
    # What is left is spaces, or one column. That may have a few longer rows; if not, any absent separator will do.
    has_decimal_commas = any(_DECIMAL_COMMA.fullmatch(cell) for line in numeric for cell in line.split())
    rare = ("\t", ";", *(() if has_decimal_commas else ","), ALIGNED)
    best = max(rare, key=lambda mark: _count_numbers(numeric, mark))
    return choose_spacing(sample) if best == ALIGNED else best


def choose_spacing(sample: list[str]) -> str:
    """Whether runs of spaces align the columns or enclose empty cells: whichever gives more rows of one width."""
    if 2 * sum("   " in line for line in sample[len(sample) // 2 :]) > len(sample) - len(sample) // 2:
        return ALIGNED

    def agreement(separator: str) -> int:
        return max(Counter(len(cells_of(line.rstrip(), separator)) for line in sample).values())

    return max((ALIGNED, " "), key=agreement)


def _count_numbers(lines: list[str], separator: str) -> int:
    return sum(number(cell) is not None for line in lines for cell in cells_of(line, separator))


def _commas_are_decimal(sample: list[str], needs_several: bool) -> bool:
    """Whether the commas are those of "-85,5", in a log of one column or one separated by something else."""
    pieces = [re.split(r'[\s;|"]+', line.strip(' "')) for line in sample]
    first = next((i for i, row in enumerate(pieces) if any(map(_DECIMAL_COMMA.fullmatch, row))), None)
    if first is None:
        return False
    with_comma = [piece for row in pieces[first:] for piece in row if "," in piece]
    if not all(map(_DECIMAL_COMMA.fullmatch, with_comma)):
        return False
    if first and "," in sample[first - 1]:
        return False
    if any(len(row) > 1 for row in pieces[first:]):
        return True
    if needs_several:
        return False
    if first or len(with_comma) < len(pieces) or '"' in sample[0]:
        return True
    raise InputError(
        f'{sample[0].strip()!r} could be one number or two; set separator = ";" for one, or separator = "," for two'
    )
