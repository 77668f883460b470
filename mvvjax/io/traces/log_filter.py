"""`where`: chooses the rows of one device, in a log of many."""

import re
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from mvvjax.io.traces.log_cells import GLUE, plain
from mvvjax.io.traces.log_layout import Layout, existing_names, index_of
from mvvjax.model.errors import InputError

_LISTED_VALUES = 20
_DEVICE = re.compile(r"(ue|user|device|phone|node|sta|station|client|handset|imsi|imei|c?-?rnti)[_-]?(id|name)?")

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


def device_columns(layout: Layout) -> list[str]:
    """Those whose name says that they tell devices apart."""
    names = [
        name for place, name in enumerate(layout.names) if place != layout.position and layout.names.count(name) == 1
    ]
    return [name for name in names if _DEVICE.fullmatch(plain(name))]


def chosen_rows(where: Where, cells: Mapping[str | int, list[str]], rows: int) -> np.ndarray:
    is_chosen = np.ones(rows, bool)
    for column, values in where.items():
        own = cells[column][:rows]
        existing = list(dict.fromkeys(cell for cell, chosen in zip(own, is_chosen, strict=True) if chosen))
        matching = {cell for value in values for cell in _matching(value, existing)}
        if not matching:
            among = "" if is_chosen.all() else " among the rows chosen so far"
            asked = " or ".join(map(repr, values))
            raise InputError(f"where: no row has {column} = {asked}; its values{among} are {_listed(existing)}")
        is_chosen &= [cell in matching for cell in own]
    return is_chosen


def _listed(values: list[str]) -> str:
    values = [value.replace(GLUE, " ") for value in values if value]
    more = f" and {len(values) - _LISTED_VALUES:,} more" if len(values) > _LISTED_VALUES else ""
    return ", ".join(f"{value!r:.40}" for value in values[:_LISTED_VALUES]) + more or "all empty"


def _matching(value: Any, cells: list[str]) -> list[str]:
    """In any letter case, or any spelling of a number."""
    text, exact = plain(str(value)), _decimal(str(value))
    return [cell for cell in cells if plain(cell) == text or (exact is not None and _decimal(cell) == exact)]


def _decimal(text: str) -> Decimal | None:
    """Not a float, which would round a long serial number."""
    try:
        value = Decimal(text.replace(",", "."))
    except InvalidOperation:
        return None
    return value if value.is_finite() else None
