"""Scenario files: from TOML, through overrides, to a checked `Scenario`."""

import dataclasses
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from mvvjax.channels.laws import Law
from mvvjax.channels.source import ChannelSource
from mvvjax.io.scenario.channel_table import source_of
from mvvjax.io.scenario.schema import checked_tables
from mvvjax.io.scenario.solver_table import read_solver
from mvvjax.io.scenario.utility_table import read_utility
from mvvjax.io.text import BACKSLASH_ADVICE, read_text
from mvvjax.model import checks
from mvvjax.model.errors import InputError
from mvvjax.model.grid import ViewGrid
from mvvjax.model.scenario import Scenario

# A file, or its tables as a dictionary.
Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


def read_tables(source: Source, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Unchecked, with every key in lower case."""
    if not isinstance(overrides, Mapping | None):
        raise InputError(f"overrides: must be a dictionary of values by dotted key, not {type(overrides).__name__}")
    if isinstance(source, Mapping):
        return with_overrides(source, overrides or {})
    checks.path("path", source, " or a dictionary of tables")
    with naming(source):
        return with_overrides(_parse(read_text(os.fspath(source))), overrides or {})


def folder_of(source: Source) -> Path:
    """What the paths in its tables are relative to."""
    return Path() if isinstance(source, Mapping) else Path(source).parent


def with_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with values set by dotted key. A number in a key picks an entry of a list, counting from 1."""
    result = _plain(tables, "")
    for dotted, value in overrides.items():
        parts = [part.strip() for part in str(dotted).lower().split(".")]
        if not all(parts):
            raise InputError(f"{dotted!r} is not a key; write it as table.key, such as video.rate_bps")
        node = result
        for depth in range(len(parts) - 1):
            place = _place(node, parts, depth)
            node = node.setdefault(place, {}) if isinstance(node, dict) else node[place]
        node[_place(node, parts, len(parts) - 1)] = _plain(value, f"{dotted}.")
    return result


@contextmanager
def naming(source: Source) -> Iterator[None]:
    """Puts the file's name in front of an `InputError` from the block, unless it is there already."""
    try:
        yield
    except InputError as error:
        prefix = "" if isinstance(source, Mapping) else f"{os.fspath(source)}: "
        raise InputError(prefix + str(error).removeprefix(prefix)) from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("is not valid TOML: the brackets are nested too deeply") from None
    except ValueError as error:
        if "\xa0" in text:  # text pasted from a web page has no-break spaces, which nobody can see
            return _parse(text.replace("\xa0", " "))
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        advice = f"; {BACKSLASH_ADVICE}" if re.search(r'"[^"]*\\', line) else ""
        raise InputError(f"is not valid TOML: {error}" + (f": {line:.80}" if line else "") + advice) from None


def _plain(value: Any, prefix: str) -> Any:
    """A deep copy in the types that TOML has, with keys in lower case."""
    if isinstance(value, Mapping):
        table = {}
        for written, entry in ((written, entry) for written, entry in value.items() if entry is not None):
            key = str(written).strip().lower()
            if key in table:
                raise InputError(f"{prefix}{key}: is given twice, in different letter case")
            table[key] = _plain(entry, f"{prefix}{key}.")
        return table
    if isinstance(value, list | tuple | range):
        return [entry if type(entry) is float else _plain(entry, prefix) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _place(node: Any, parts: list[str], depth: int) -> Any:
    """The key or index in `node` that `parts[depth]` stands for."""
    part, parent = parts[depth], ".".join(parts[:depth])
    if isinstance(node, dict):
        return part
    if not isinstance(node, list):
        raise InputError(f"{'.'.join(parts)}: {parent} is a single value here; set all of {parent}")
    if not (part.isdecimal() and 1 <= int(part) <= len(node)):
        raise InputError(f"{'.'.join(parts)}: {parent} is a list; pick an entry by its number, from 1 to {len(node)}")
    return int(part) - 1


def build_with_source(tables: dict[str, Any], folder: Path, law: Law | None = None) -> tuple[Scenario, ChannelSource]:
    """`tables` come from `read_tables`, and the paths in them are relative to `folder`. With a `law`, none is read."""
    tables = checked_tables(tables)
    video, budget = tables["video"], tables.get("budget", {})
    # Sizes and settings come first, since the channel can take seconds to read.
    grid = ViewGrid(video["cameras"], video["subdivisions"])
    users = len(tables["users"]["requests"])
    checks.check_user_count("users.requests", users)
    solver = read_solver(tables.get("solver", {}))
    utility = read_utility(tables["utility"], grid, users) if "utility" in tables else {}
    source = source_of(tables["channel"], users, folder, law)
    scenario = Scenario(
        **video,
        **tables["link"],
        **tables["users"],
        **tables["energy"],
        channel=source.channel,
        server_budget_j=budget.get("server_j"),
        user_budget_j=budget.get("user_j"),
        **utility,
        solver=solver,
    )
    return scenario, dataclasses.replace(source, slot_s=float(scenario.slot_s))
