"""From a `Scenario` back to the tables of a file, and to that file."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from mvvjax.io.atomic import atomic_write, check_writable
from mvvjax.jaxtools.arrays import is_traced
from mvvjax.model import checks
from mvvjax.model.channel import Channel, slot_shape
from mvvjax.model.choices import view_lists
from mvvjax.model.errors import InputError
from mvvjax.model.link_parameters import DECLARED
from mvvjax.model.scenario import Scenario, utilities_in
from mvvjax.model.schedule import Optimiser, Schedule, Tabulated
from mvvjax.model.screening import screened
from mvvjax.model.solver import DEFAULT_SOLVER

# About 2 MB of text, which takes a second to read.
_MOST_WRITTEN_GAINS = 100_000


def save(scenario: Scenario, path: str | Path) -> None:
    """Writes a scenario file that `load` reads back with the same values. It is never half written.

    The channel is written as its states. If it has over 100,000 gains, they go into a .npz file in the same
    folder, and the TOML file refers to that.

    Args:
        scenario: One cell, not a batch.
        path: The TOML file.

    Raises:
        InputError: For a traced scenario, an optax optimiser among its settings, or a path that cannot be written.
        OSError: If the disk fails.
    """
    tables, target = tables_of(scenario), checks.path("path", path)
    check_writable(path)
    if (channel := tables["channel"])["states"].size > _MOST_WRITTEN_GAINS:
        arrays = {"gains": channel["states"], "probabilities": channel.pop("probabilities")}
        # Named by its contents, so that an earlier file keeps its own until it is replaced.
        digest = hashlib.sha256(b"".join(each.tobytes() for each in arrays.values())).hexdigest()[:12]
        channel["states"] = f"channel-{digest}.npz"
        with atomic_write(target.with_name(channel["states"])) as file:
            np.savez(file, **arrays)
    parts = (
        f"[{name}]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in table.items())
        for name, table in tables.items()
    )
    with atomic_write(path) as file:
        file.write("\n".join(parts).encode())


def tables_of(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """In the types that TOML has, but for the channel's arrays.

    Defaults are left out, so that a later release with one more setting gives the same tables.
    """
    if is_traced(checks.instance("scenario", scenario, Scenario)):
        raise InputError("scenario: cannot be written under jit, vmap or grad")
    scenario = screened(scenario.replace(solver=scenario.solver.replace()))[0]

    def fields(*names: str) -> dict[str, Any]:
        return {name: getattr(scenario, name) for name in names}

    def declared(table: str) -> dict[str, Any]:
        defaults = {each.name: each.default for each in DECLARED if each.metadata["table"] == table}
        return {key: value for key, value in _plain(fields(*defaults)).items() if value != defaults[key]}

    selection = None if scenario.selection is None else view_lists(scenario.selection, scenario.grid)
    usual = _plain(vars(DEFAULT_SOLVER))
    tables = {
        "video": fields("cameras", "subdivisions") | declared("video"),
        "link": declared("link"),
        "users": fields("requests", "max_distance") | {"selection": selection},
        "energy": fields("server_synthesis_j", "user_synthesis_j", "user_weight", "unserved_j"),
        "budget": {"server_j": scenario.server_budget_j, "user_j": scenario.user_budget_j},
        "utility": _utility_table(scenario),
        "solver": {key: value for key, value in _plain(vars(scenario.solver)).items() if value != usual.get(key)},
    }
    written = {name: _plain(table) for name, table in tables.items()}
    return {name: table for name, table in written.items() if table} | {"channel": _channel_table(scenario.channel)}


def _utility_table(scenario: Scenario) -> dict[str, Any]:
    table = {"unserved": scenario.unserved_utility}
    if scenario.utility is None and scenario.near_utility is None:
        return table
    values, grid = utilities_in(scenario), scenario.grid
    return {
        "distances": np.arange(grid.size - values.shape[-1], grid.size) / grid.subdivisions,
        "values": values,
    } | table


def _channel_table(channel: Channel) -> dict[str, Any]:
    axes = {"axes": ["state", "subcarrier", "user"]} if channel.subcarriers > 1 else {}
    probabilities = channel.probabilities[:: channel.subcarriers] * channel.subcarriers
    arrays = {"probabilities": probabilities, "states": channel.gains.reshape(-1, *slot_shape(channel))}
    return ({"sampled": True} if channel.sampled else {}) | axes | arrays


def _plain(value: Any) -> Any:
    if isinstance(value, Optimiser):
        raise InputError("solver.dual_step: an optax optimiser is code, which no file can hold; give a schedule")
    if isinstance(value, Schedule | dict):
        entries = value if isinstance(value, dict) else vars(value)
        return {key: _plain(entry) for key, entry in entries.items() if entry is not None}
    value = value.values if isinstance(value, Tabulated) else value
    return value.tolist() if hasattr(value, "tolist") else value


def _toml(value: Any) -> str:
    """Our own words and numbers. A table of numbers has a line for each row."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(entry)}' for key, entry in value.items())} }}"
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "[\n" + "".join(f"  {row},\n" for row in value) + "]"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value) if isinstance(value, str | bool) else repr(value)
