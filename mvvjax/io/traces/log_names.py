"""Which cells a header's names belong to, where the rows have more cells than it has names."""

import itertools
import re
from string import digits

from mvvjax.io.traces import log_cells
from mvvjax.io.traces.log_cells import ALIGNED, GLUE, cells_of, is_word, number, overlapping, plain, spans_of
from mvvjax.io.traces.name_words import names_a_counter, names_a_measurement

_MONTH = r"(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*"
_WORDED_DATE = rf"{_MONTH} +\d\d?,?(?: \d{{4}})?|\d\d? {_MONTH} \d{{4}}"
_DATE = rf"(?:[A-Z][a-z]{{2}},? )?(?:\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}|{_WORDED_DATE})"
_TIME = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?Z?(?: [AP]M)?(?: (?:UTC|GMT|[A-Z]{1,3}[SDE]T|[-+]\d\d:?[03]0)\b)?"
_UNIT = r"(?:dB[mi]?|[mk]?W|[mµun]?s|k?m|[kMG]?Hz|[kMG]?(?:bps|bit/s)|k?m/[sh]|%)"
_ONE_CELL = re.compile(rf"(?<!\S)(?:{_DATE} {_TIME}|{_TIME}|(?:[<>]=? )?[-+−]?\d\S* {_UNIT}|[<>]=? -?\d\S*)(?!\S)")


def glued(line: str) -> str:
    """With the spaces inside a date and time, or before a unit, hidden."""
    return _ONE_CELL.sub(lambda cell: cell.group().replace(" ", GLUE), line)


def is_numbering(row: list[str], below: list[str]) -> bool:
    """Whether a first row only numbers the columns, as pandas does from 0."""
    cells = row[1:] if not row[0] else row
    if len(cells) < 2 or cells not in ([str(first + place) for place in range(len(cells))] for first in (0, 1)):
        return False
    values = [value for cell in below[-len(cells) :] if (value := number(cell)) is not None]
    # Small positive numbers could follow such a row of readings just as well.
    return cells[0] == "0" and (len(cells) > 2 or below[0] != "1") or any(not 0.01 < each < 30 for each in values)


def fitted_names(
    names: list[str], header: str, lines: list[str], separator: str, wanted: int
) -> tuple[list[str], bool]:
    """The names with blanks put between, and whether the lines must be `glued`. Raises `LookupError` if in doubt."""
    names, is_spaced = _trimmed(names), separator in (" ", ALIGNED)
    rows = _usual([cells_of(line, separator) for line in lines])
    if not rows or len(rows[0]) <= len(names):
        return names, False
    if is_spaced and any(glued(line) != line for line in lines):
        return fitted_names(names, header, list(map(glued, lines)), separator, wanted)[0], True
    spare, first = len(rows[0]) - len(names), rows[0]
    if is_spaced and (placed := _by_alignment(names, header, lines, len(first))):
        return placed, False
    split_dates = [place for place, pair in enumerate(itertools.pairwise(first)) if _is_split_date(*pair)]
    if len(split_dates) == spare == 1 and not names_a_counter("".join(names[split_dates[0] + 1 :][:1])):
        return [*names[: split_dates[0] + 1], "", *names[split_dates[0] + 1 :]], False
    if spare == 1 and _has_row_labels(names, lines[0], rows, wanted):
        return ["", *names], False
    if is_spaced and any(map(is_word, first[: wanted + 1])):
        raise LookupError("a text with a space in it may fill two")
    return names, False


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]


def _usual(rows: list[list[str]]) -> list[list[str]]:
    """Those of the median width."""
    rows = list(map(_trimmed, rows))
    widths = sorted(map(len, rows))
    return [row for row in rows if len(row) == widths[len(rows) // 2]]


def _is_split_date(first: str, second: str) -> bool:
    return bool(re.fullmatch(_DATE, first) and re.match(rf"{_TIME}|\d{{4}}( |$)", second))


def _by_alignment(names: list[str], header: str, lines: list[str], width: int) -> list[str]:
    """If every name stands over a cell of its own, and over the same one in every row."""
    above, places = spans_of(header), set()
    if len(above) != len(names) or not ("  " in header.rstrip() or header.startswith(" ")):
        return []
    for cells in (cells for line in lines if len(cells := spans_of(line)) == width):
        under = [overlapping(name, cells) for name in above]
        places.add(tuple(each[0] if each else -1 for each in under))
    if len(places) != 1 or -1 in (found := places.pop()) or len(set(found)) < len(names):
        return []
    by_place = dict(zip(found, names, strict=True))
    return [by_place.get(place, "") for place in range(width)]


def _has_row_labels(names: list[str], line: str, rows: list[list[str]], wanted: int) -> bool:
    """R and pandas can write a label before each row, and no name for it. Other logs add a cell at the end."""
    labels = [row[0] for row in rows]
    is_counted = all(map(str.isdecimal, labels)) and _rises(labels)
    if len(set(labels)) < len(labels) or not (is_counted or all(map(is_word, labels))):
        return False
    first, second = (names * 2)[:2]
    is_quoted = line.lstrip().startswith('"') and not line.rstrip().endswith('"') and not names_a_counter(first)
    is_like_the_next = plain(first) != plain(second) and plain(first).rstrip(digits) == plain(second).rstrip(digits)
    if wanted == 0 or is_quoted and is_counted or is_like_the_next or names_a_measurement(first):
        return True
    if names_a_counter(first):
        seconds = [row[1] for row in rows]
        is_time = all(log_cells.starts_like_number(cell) and cell[0] != "-" for cell in seconds) and _rises(seconds)
        return is_time and (len(rows) > 1 or number(seconds[0]) is None) and not names_a_counter(second)
    raise LookupError("the first cell may be a row's label")


def _rises(cells: list[str]) -> bool:
    values = [number(cell) for cell in cells]
    keys: list = cells if None in values else values
    return all(before <= after for before, after in itertools.pairwise(keys)) and (len(keys) < 2 or keys[0] != keys[-1])
