"""Reads a sweep file, and checks every point of its grid."""

import dataclasses
import hashlib
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mvvjax.api import check_request
from mvvjax.io.scenario.file import build_scenario, naming, read_tables, with_overrides
from mvvjax.io.text import point_text, value_text
from mvvjax.methods import DEFAULT_METHOD, METHODS, Method, OwnMethod, own_method
from mvvjax.model import checks
from mvvjax.model.channel import Channel
from mvvjax.model.errors import InputError, check_choice, suggestion
from mvvjax.model.objective import OBJECTIVES, Objective
from mvvjax.sweeps.definition import GridPoint, Sweep, SweepSpec, dotted_items

MAX_POINTS = 10_000
MAX_DRAWS = 100_000_000
_DEFAULTS: dict[str, Any] = {
    "objective": Objective.ENERGY.value,
    "methods": [DEFAULT_METHOD],
    "draws": 100,
    "seed": 0,
    "batch": True,
    "vary": {},
}
_PAPER_ZIPF = 1.0


def load_sweep(path: Path, overrides: Mapping[str, Any], own: Mapping[str, OwnMethod] | None = None) -> Sweep:
    known = METHODS | _own_methods({} if own is None else own)
    tables = read_tables(path, overrides)
    with naming(path):
        listed = _read_spec(tables.pop("sweep", None), tables, known)
        spec = dataclasses.replace(listed, methods=list(dict.fromkeys([*listed.methods, *(own or ())])))
        methods = [known[name] for name in spec.methods]
        for key in {key.lower() for key in overrides} & spec.vary.keys():
            raise InputError(f"{key}: cannot be set, because the sweep varies it; set sweep.vary.{key} to a list")
        points, digest = [], hashlib.sha256()
        shared: dict[bytes, Channel] = {}
        for values in spec.grid:
            scenario, zipf = _read_point(tables, values, spec.objective, methods, path.parent)
            # Points with equal channels share one copy, which keeps a large grid small in memory.
            fingerprint = _channel_digest(scenario.channel)
            points.append(GridPoint(scenario.replace(channel=shared.setdefault(fingerprint, scenario.channel)), zipf))
            digest.update(fingerprint)
    return Sweep(spec, methods, listed.methods, points, tables, digest.hexdigest())


def _own_methods(given: Any) -> dict[str, Method]:
    if not isinstance(given, Mapping):
        raise InputError(f"methods: must be a dictionary from names to functions, not {given!r:.60}")
    for name, function in given.items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"methods: a name must be one line of text, not {name!r:.60}")
        if name.strip().lower() in METHODS:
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
    if not isinstance(given["batch"], bool):
        raise InputError(f"sweep.batch: must be true or false, not {given['batch']!r:.60}")
    return SweepSpec(
        objective=_choice("sweep.objective", given["objective"], OBJECTIVES),
        methods=_read_methods(given["methods"], tuple(methods)),
        draws=checks.whole_number("sweep.draws", given["draws"], 1, MAX_DRAWS),
        seed=checks.whole_number("sweep.seed", given["seed"], 0, 2**63 - 1),
        batch=given["batch"],
        vary=_read_vary(given["vary"]),
    )


def _read_methods(given: Any, known: tuple[str, ...]) -> list[str]:
    words = given if isinstance(given, list) else [given]
    return _distinct_values("sweep.methods", [_choice("sweep.methods", word, known) for word in words])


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
        if key.split(".")[0] == "sweep":
            raise InputError(f"sweep.vary: {key} cannot vary; only scenario and solver keys can")
        for inner in (other for other in vary if other.startswith(f"{key}.")):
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


def _read_point(
    tables: dict[str, Any], values: dict[str, Any], objective: str, methods: list[Method], folder: Path
) -> GridPoint:
    try:
        own, zipf = _with_requests(with_overrides(tables, values))
        scenario = build_scenario(own, folder)
        for method in methods:
            check_request(scenario, objective, method)
    except InputError as error:
        if not values:
            raise
        raise InputError(f"{error} (at the point {point_text(values):.200})") from None
    return GridPoint(scenario, zipf)


def _with_requests(tables: dict[str, Any]) -> tuple[dict[str, Any], float | None]:
    """Plain scenario tables, in which placeholder requests stand for `count`, and the Zipf exponent."""
    if not isinstance(tables.get("users"), dict):
        raise InputError("users: needs a [users] table, with count and zipf, or with requests")
    users = dict(tables["users"])
    known = ("count", "zipf", "requests", "max_distance", "selection")
    for key in users.keys() - known:
        raise InputError(f"users.{key}: unknown key; {suggestion(key, known)}")
    if "count" not in users:
        if "zipf" in users or "requests" not in users:
            raise InputError("users.count: missing; give count and zipf for random requests, or list the requests")
        return tables, None
    for key in users.keys() & {"requests", "selection"}:
        raise InputError(f"users.{key}: cannot go with users.count, which draws random requests; remove one of them")
    count = checks.whole_number("users.count", users.pop("count"), 1, checks.MAX_USERS)
    zipf = float(checks.amount("users.zipf", users.pop("zipf", _PAPER_ZIPF)))
    return tables | {"users": users | {"requests": [1] * count}}, zipf


def _channel_digest(channel: Channel) -> bytes:
    digest = hashlib.sha256(repr((channel.gains.shape, channel.sampled)).encode())
    digest.update(channel.gains.tobytes())
    digest.update(channel.probabilities.tobytes())
    return digest.digest()
