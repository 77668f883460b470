"""`where`: chooses the rows of one device, in a log of many."""

import array
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from mvvjax.io.traces.log_cells import GLUE, plain
from mvvjax.io.traces.log_layout import Layout, existing_names, index_of
from mvvjax.io.traces.log_rows import LogRow
from mvvjax.model.errors import InputError

_LISTED_VALUES = 20
# Distinct values are kept only for a message, so this bounds the memory that they take.
_MOST_VALUES = 100_000

Where = dict[str | int, list[Any]]


def checked_where(where: Any) -> Where:
    if where is not None and not isinstance(where, Mapping):
        raise InputError(f'where: must be a table from columns to values, such as {{ ue = "far" }}, not {where!r:.60}')
    checked = {key: list(each) if isinstance(each, list | tuple) else [each] for key, each in (where or {}).items()}
    for key, values in checked.items():
        if not isinstance(key, str | int) or not all(
            isinstance(each, str | int | float | np.number) for each in values
        ):
            raise InputError(f"where: {key!r} must have a text, a number, or a list of them, not {values!r:.60}")
    return checked


def place_of(column: str | int, layout: Layout) -> int:
    if plain(str(column)) in map(plain, layout.names) and isinstance(column, str):
        return index_of(column, layout.names)
    if str(column).isdecimal() and 1 <= int(column) <= layout.width:
        return int(column) - 1
    raise InputError(
        f"where: there is no column {column!r}; {existing_names([layout.names], layout.width, str(column))}"
    )


class Filter:
    """Is given the rows one by one, and keeps none of their cells."""

    def __init__(self, where: Where, layout: Layout) -> None:
        self._where = where
        self._tests = [(place_of(column, layout), _matcher(values)) for column, values in where.items()]
        self._passed = array.array("H")  # for each row, how many of the tests before the first that it fails

    @property
    def places(self) -> list[int]:
        return [place for place, _ in self._tests]

    def add(self, row: LogRow) -> None:
        passed = 0
        for place, matches in self._tests:
            if not matches(row.cell(place)):
                break
            passed += 1
        self._passed.append(passed)

    def chosen(self, count: int, rows: Iterator[LogRow]) -> np.ndarray:
        """Which of the first `count` rows pass. `rows` gives them again, for the message if none does."""
        if not self._where:
            return np.ones(count, bool)
        passed = np.asarray(self._passed)[:count]
        if (failed := int(passed.max(initial=0))) == len(self._tests):
            return passed == failed
        (column, values), (place, _) = list(self._where.items())[failed], self._tests[failed]
        among = "" if (passed == failed).all() else " among the rows chosen so far"
        cells = (row.cell(place) for row in itertools.compress(rows, passed == failed))
        asked = " or ".join(map(repr, values))
        raise InputError(f"where: no row has {column} = {asked}; its values{among} are {_listed(cells)}")


def _listed(cells: Iterator[str]) -> str:
    values: dict[str, None] = {}
    for cell in filter(None, cells):
        values[cell.replace(GLUE, " ")] = None
        if len(values) == _MOST_VALUES:
            break
    left = f"{'at least ' * (len(values) == _MOST_VALUES)}{len(values) - _LISTED_VALUES:,}"
    more = f" and {left} more" if len(values) > _LISTED_VALUES else ""
    return ", ".join(f"{value!r:.40}" for value in itertools.islice(values, _LISTED_VALUES)) + more or "all empty"


def _matcher(values: list[Any]) -> Callable[[str], bool]:
    """In any letter case, or any spelling of a number."""
    texts, exact = {plain(str(value)) for value in values}, {_decimal(str(value)) for value in values} - {None}
    return functools.lru_cache(4096)(lambda cell: plain(cell) in texts or bool(exact) and _decimal(cell) in exact)


def _decimal(text: str) -> Decimal | None:
    """Not a float, which would round a long serial number."""
    try:
        value = Decimal(text.replace(",", "."))
    except InvalidOperation:
        return None
    return value if value.is_finite() else None
