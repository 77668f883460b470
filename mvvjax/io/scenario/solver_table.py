"""The [solver] table, and its named schedules."""

from typing import Any

from mvvjax.io.scenario.schema import ScheduleTable, checked_table
from mvvjax.model.errors import InputError
from mvvjax.model.schedule import Schedule
from mvvjax.model.solver import Solver


def read_solver(table: dict[str, Any]) -> Solver:
    settings: dict[str, Any] = {
        name: _read_schedule(name, value) if isinstance(value, dict) else value for name, value in table.items()
    }
    return Solver(**settings)


def _read_schedule(name: str, table: dict[str, Any]) -> Schedule:
    """Takes the keys that the table leaves out from the default schedule."""
    key = f"solver.{name}"
    given = checked_table(key, table, ScheduleTable)
    default = getattr(Solver, name)
    fields = {"kind": "constant"} | (vars(default) if isinstance(default, Schedule) else {}) | given
    if "start" not in fields:
        raise InputError(f"{key}.start: this key is missing")
    if fields["kind"] == "constant" and "end" not in given:
        fields["end"] = None
    elif fields["kind"] == "constant" and "kind" not in given:
        fields["kind"] = "linear"
    try:
        return Schedule(**fields)
    except InputError as error:
        raise InputError(f"{key}.{error}") from None
