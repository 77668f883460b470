"""The keys and types of a scenario file. The model checks the values, and `channel_table` checks [channel]."""

import difflib
from dataclasses import MISSING
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, WrapValidator, create_model

from mvvjax.model.errors import InputError, suggestion
from mvvjax.model.link_parameters import DECLARED


def expecting(description: str) -> WrapValidator:
    """Replaces pydantic's errors, one for each branch of a union, by one that says what the key takes."""

    def validate(value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except ValidationError as error:
            culprit = max(error.errors(), key=lambda fault: len(fault["loc"]))["input"]
            raise ValueError(f"must be {description}, not {_as_written(culprit)}") from None

    return WrapValidator(validate)


def _as_written(value: Any) -> str:
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, bool):
        return str(value).lower()
    return f"the text {value!r:.60}" if isinstance(value, str) else f"{value!s:.60}"


def _whole_float_as_int(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Number = Annotated[float, expecting("a number")]
WholeNumber = Annotated[int, BeforeValidator(_whole_float_as_int), expecting("a whole number")]
Word = Annotated[str, expecting("a word in quotes")]
Numbers = Annotated[list[float], expecting("a list of numbers")]
OneOrEach = Annotated[float | list[float], expecting("a number, or a list with one for each user")]
OneOrEachView = Annotated[float | list[float], expecting("a number, or a list with one for each view")]
Ends = Annotated[float | list[float], expecting("two numbers, [least, most]")]
OneOrEachList = Annotated[list[float] | list[list[float]], expecting("a list of numbers, or one list for each user")]
Selection = Annotated[list[list[float] | float], expecting("a list with each user's one or two views")]
AnySchedule = Annotated[float | list[float] | dict[str, Any], expecting("a number, a list of numbers or a table")]


class Table(BaseModel):
    # Building the validators is put off so that importing the package stays quick.
    model_config = ConfigDict(
        strict=True, extra="forbid", str_strip_whitespace=True, str_to_lower=True, defer_build=True
    )


_OTHER_KINDS: dict[str, Any] = {"rate_bps": OneOrEachView, "group_rate": Word}


def _declared_in(table: str) -> dict[str, Any]:
    own = [each for each in DECLARED if each.metadata["table"] == table]
    kinds = {each.name: _OTHER_KINDS.get(each.name, Number) for each in own}
    return {
        each.name: (kinds[each.name], ...) if each.default is MISSING else (kinds[each.name] | None, None)
        for each in own
    }


VideoTable = create_model(
    "VideoTable", __base__=Table, cameras=(WholeNumber, ...), subdivisions=(WholeNumber, ...), **_declared_in("video")
)
LinkTable = create_model("LinkTable", __base__=Table, **_declared_in("link"))


class UsersTable(Table):
    requests: Numbers
    max_distance: OneOrEach
    selection: Selection | None = None


class EnergyTable(Table):
    server_synthesis_j: Number
    user_synthesis_j: OneOrEach
    user_weight: Number
    unserved_j: OneOrEach | None = None


class BudgetTable(Table):
    server_j: Number | None = None
    user_j: OneOrEach | None = None


class UtilityTable(Table):
    distances: Numbers | None = None
    values: OneOrEachList | None = None
    unserved: OneOrEach | None = None


class ScheduleTable(Table):
    kind: Word | None = None
    start: Number | None = None
    end: Number | None = None


class SolverTable(Table):
    allocator: Word | None = None
    precision: Word | None = None
    tolerance: Number | None = None
    max_steps: WholeNumber | None = None
    smoothing: Number | None = None
    dual_step: AnySchedule | None = None
    restarts: WholeNumber | None = None
    seed: WholeNumber | None = None
    stages: WholeNumber | None = None
    stage_steps: WholeNumber | None = None
    dc_states: WholeNumber | None = None
    penalty_schedule: AnySchedule | None = None
    step_schedule: AnySchedule | None = None
    price_step: Number | None = None
    steps_per_look: WholeNumber | None = None
    restart_bias: Number | None = None
    candidates: WholeNumber | None = None
    time_limit_s: Number | None = None


TABLES: dict[str, type[Table]] = {
    "video": VideoTable,
    "link": LinkTable,
    "users": UsersTable,
    "energy": EnergyTable,
    "budget": BudgetTable,
    "utility": UtilityTable,
    "solver": SolverTable,
}
REQUIRED_TABLES = ("video", "link", "channel", "users", "energy")
_TABLE_OF_KEY = {key: name for name, schema in TABLES.items() for key in schema.model_fields}


def checked_tables(tables: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The tables that are present, with the keys that are set."""
    known = dict.fromkeys([*REQUIRED_TABLES, *TABLES])
    for name, table in tables.items():
        if name == "sweep":
            raise InputError("sweep: this table makes the file a sweep; run it with `mvvjax sweep`, or take one --draw")
        if name not in known and isinstance(table, dict):
            raise InputError(f"{name}: unknown table; {suggestion(name, known)}")
        if name not in known:
            raise InputError(f"{name}: this key is outside every table; {_advice(name, list(known))}")
        if not isinstance(table, dict):
            raise InputError(f"{name}: must be a table, written [{name}], not {_as_written(table)}")
    checked = {name: checked_table(name, table, TABLES[name]) for name, table in tables.items() if name in TABLES}
    for name in REQUIRED_TABLES:
        if name not in tables:
            raise InputError(f"{name}: the [{name}] table is missing; `mvvjax init` writes a complete example")
    return checked | {"channel": tables["channel"]}


def checked_table(name: str, table: dict[str, Any], schema: type[BaseModel]) -> dict[str, Any]:
    """The keys that are set, or an error about the first fault."""
    try:
        return schema.model_validate(table).model_dump(exclude_none=True)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key = str(fault["loc"][0])
    if fault["type"] == "extra_forbidden":
        problem = f"unknown key; {_advice(key, list(schema.model_fields))}"
    elif fault["type"] == "missing":
        problem = "this key is missing"
    else:
        problem = fault["msg"].removeprefix("Value error, ")
    raise InputError(f"{name}.{key}: {problem}")


def _advice(key: str, known: list[str]) -> str:
    """Points to another table if the key is nearer to one of its keys than to any of `known`."""
    candidates = [*known, *_TABLE_OF_KEY]
    for near in difflib.get_close_matches(key, candidates, n=1):
        if near not in known:
            return f"did you mean {near!r}, in the [{_TABLE_OF_KEY[near]}] table?"
    return suggestion(key, known)
