"""Reads a sweep file, and checks every point of its grid."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mvvjax.io.scenario.file import Source, folder_of, naming, read_tables
from mvvjax.io.text import value_text
from mvvjax.methods.table import DEFAULT_METHOD, METHODS, RESERVED_NAMES, Method, OwnMethod, own_method
from mvvjax.model import checks
from mvvjax.model.errors import InputError, check_choice, suggestion
from mvvjax.model.objective import OBJECTIVES, Objective
from mvvjax.sweeps.checked_points import cell_at, checked_points
from mvvjax.sweeps.definition import (
    NEAR_QUALITY_REVISIONS,
    CellFunction,
    Sweep,
    SweepSpec,
    dotted_items,
    full_key,
)
from mvvjax.sweeps.labels import KEEPABLE
from mvvjax.sweeps.points import Cell

MAX_POINTS = 10_000
MAX_DRAWS = 100_000_000
_DEFAULTS: dict[str, Any] = {
    "objective": Objective.ENERGY.value,
    "methods": [DEFAULT_METHOD],
    "draws": 100,
    "seed": 0,
    "batch": True,
    "vary": {},
    "keep": [],
    "fresh_fading": False,
    "drop": None,
}


def read_sweep(
    path: Source,
    overrides: Mapping[str, Any] | None,
    own: Mapping[str, OwnMethod] | None = None,
    cells: CellFunction | None = None,
) -> Sweep:
    known = METHODS | _own_methods({} if own is None else own)
    tables, overrides = read_tables(path, overrides), overrides or {}
    with naming(path):
        sweep = _without_points(folder_of(path), tables, overrides, known, list(own or ()))
        sweep = sweep if cells is None else _of_own_cells(sweep, cells)
        points, begin_under_1 = zip(*checked_points(sweep, overrides), strict=True)
        sweep.points.extend(points)
        if sweep.spec.objective == Objective.UTILITY and any(begin_under_1):
            sweep.methods[:] = [
                dataclasses.replace(each, revision=each.revision + NEAR_QUALITY_REVISIONS) for each in sweep.methods
            ]
        return _fitted_to_requests(sweep, tables["sweep"])


def read_point(tables: dict[str, Any], folder: Path, overrides: Mapping[str, Any], point: int) -> tuple[Sweep, Cell]:
    """Builds no other point, and passes over the methods."""
    if isinstance(tables.get("sweep"), dict):
        tables["sweep"].pop("methods", None)
    sweep = _without_points(folder, tables, overrides, METHODS, [])
    cell = cell_at(sweep, sweep.spec.grid[checks.whole_number("point", point, 0, len(sweep.spec.grid) - 1)])
    return _fitted_to_requests(sweep, tables["sweep"]), cell


def _without_points(
    folder: Path, tables: dict[str, Any], overrides: Mapping[str, Any], known: Mapping[str, Method], own: list[str]
) -> Sweep:
    scenario_tables = {name: table for name, table in tables.items() if name != "sweep"}
    listed = _read_spec(tables.get("sweep"), scenario_tables, known)
    spec = dataclasses.replace(listed, methods=list(dict.fromkeys([*listed.methods, *own])))
    for key in (key for key in spec.vary if full_key(key) in map(str.lower, overrides)):
        raise InputError(f"{key}: cannot be set, because the sweep varies it; set sweep.vary.{key} to a list")
    methods = [known[name] for name in spec.methods]
    return Sweep(spec, methods, listed.methods, [], scenario_tables, folder.absolute(), {}, [])


def _fitted_to_requests(sweep: Sweep, table: dict[str, Any]) -> Sweep:
    """It has at most a draw for each row of the requests files that were read."""
    for name, rows in sorted(sweep.requests_files.items(), key=lambda item: len(item[1]))[:1]:
        if "draws" not in table:
            return sweep._replace(spec=dataclasses.replace(sweep.spec, draws=len(rows)))
        if sweep.spec.draws > len(rows):
            raise InputError(f"sweep.draws: {sweep.spec.draws:,} are more than the {len(rows):,} rows of {name}")
    return sweep


def _of_own_cells(sweep: Sweep, function: CellFunction) -> Sweep:
    for key in (key for key in ("drop", "fresh_fading") if getattr(sweep.spec, key)):
        raise InputError(f"sweep.{key}: cannot go with cells, which draws them; remove one of them")
    spec = dataclasses.replace(sweep.spec, cells={"set": dict(dotted_items(sweep.tables))})
    return sweep._replace(spec=spec, tables={}, cell_function=function)


def _own_methods(given: Any) -> dict[str, Method]:
    if not isinstance(given, Mapping):
        raise InputError(f"methods: must be a dictionary from names to functions, not {given!r:.60}")
    for name, function in given.items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"methods: a name must be one line of text, not {name!r:.60}")
        if name.strip().lower() in RESERVED_NAMES:
            raise InputError(f"methods: {name!r} is one of our own methods; choose another name")
        if not callable(function):
            raise InputError(f"methods: {name!r} must be a function from a scenario to y, not {function!r:.60}")
    return {name: own_method(name, function) for name, function in given.items()}


def _read_spec(table: Any, tables: dict[str, Any], methods: Mapping[str, Method]) -> SweepSpec:
    if not isinstance(table, dict):
        raise InputError("sweep: a sweep file needs a [sweep] table, with objective, methods, draws and seed")
    for key in table.keys() - _DEFAULTS.keys():
        if "." in key or key in tables:
            raise InputError(f"sweep.{key}: unknown key; keys to vary go under [sweep.vary]")
        raise InputError(f"sweep.{key}: unknown key; {suggestion(key, _DEFAULTS)}")
    given = _DEFAULTS | table
    for key in ("batch", "fresh_fading"):
        checks.written_flag(f"sweep.{key}", given[key])
    vary = _read_vary(given["vary"])
    if given["fresh_fading"] and "channel.seed" in vary:
        raise InputError("sweep.vary: channel.seed has no effect with fresh_fading, which follows sweep.seed")
    return SweepSpec(
        objective=_choice("sweep.objective", given["objective"], OBJECTIVES),
        methods=_read_words("sweep.methods", given["methods"], tuple(methods)),
        draws=checks.written_whole("sweep.draws", given["draws"], 1, MAX_DRAWS),
        seed=checks.written_whole("sweep.seed", given["seed"], 0, 2**63 - 1),
        batch=given["batch"],
        vary=vary,
        keep=[] if given["keep"] == [] else _read_words("sweep.keep", given["keep"], KEEPABLE),
        fresh_fading=given["fresh_fading"],
        drop=given["drop"],
    )


def _read_words(key: str, given: Any, known: tuple[str, ...]) -> list[str]:
    words = given if isinstance(given, list) else [given]
    return _distinct_values(key, [_choice(key, word, known) for word in words])


def _choice(key: str, given: Any, known: tuple[str, ...]) -> str:
    word = given.strip().lower() if isinstance(given, str) and given not in known else given
    check_choice(key, word, known)
    return word


def _read_vary(table: Any) -> dict[str, list[Any]]:
    if not isinstance(table, dict):
        raise InputError('sweep.vary: must be a table, with lines such as "users.count" = [3, 5, 8]')
    # Without its quotes, TOML reads users.count as a table within a table. With them, --set keeps them in the key.
    given = {key.replace('"', ""): values for key, values in dotted_items(table)}
    vary = {key: _distinct_values(f"sweep.vary: {key}", values) for key, values in given.items()}
    for key in vary:
        if key.split(".")[0] == "sweep" and key.split(".")[:2] != ["sweep", "drop"]:
            raise InputError(f"sweep.vary: {key} cannot vary; only keys of the scenario, the solver and the drop can")
        for inner in (
            other for other in vary if other != key and f"{full_key(other)}.".startswith(f"{full_key(key)}.")
        ):
            raise InputError(f"sweep.vary: {inner} is part of {key}; vary one or the other")
    points = math.prod(len(values) for values in vary.values())
    if points > MAX_POINTS:
        raise InputError(f"sweep.vary: {points:,} points are over the limit of {MAX_POINTS:,}")
    return vary


def _distinct_values(key: str, given: Any) -> list[Any]:
    if not isinstance(given, list) or not given:
        raise InputError(f"{key}: must be a list with one value or more, not {value_text(given):.60}")
    if len(given) > MAX_POINTS:
        raise InputError(f"{key}: {len(given):,} values are over the limit of {MAX_POINTS:,}")
    for place, value in enumerate(given):
        if value in given[:place]:
            raise InputError(f"{key}: {value_text(value)} is listed twice")
    return given
