"""Cells from the user's own function of the seed and the draw.

The folder keeps them, in blocks among its inputs. So every method and point gets the same, and no worker or later
reader needs the function.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mvvjax.io.scenario.file import build_with_source, with_overrides
from mvvjax.io.scenario.writing import tables_of
from mvvjax.model import checks
from mvvjax.model.channel import mean_losses_db
from mvvjax.model.errors import InputError
from mvvjax.model.scenario import Scenario
from mvvjax.sweeps import inputs
from mvvjax.sweeps.definition import CellFunction
from mvvjax.sweeps.labels import joined_arrays

_BLOCK_DRAWS, _BLOCK_BYTES = 256, 2**24
_ARRAYS = ("states", "probabilities")
_BY_USER = ("requests", "max_distance", "selection", "user_synthesis_j", "unserved_j", "user_j", "unserved", "values")

CHANGED = "cells gives other cells than before; it must depend on the seed and the draw alone"

# Each block's count of "draws" and its "sha256", in order.
Blocks = list[dict[str, Any]]


def drawn_cell(function: CellFunction, seed: int, draw: int) -> inputs.Arrays:
    """As it is stored."""
    try:
        scenario = function(seed, draw)
    except Exception as error:
        error.add_note(f"in the sweep's cells({seed}, {draw})")
        raise
    tables = tables_of(checks.instance(f"cells: its result for draw {draw}", scenario, Scenario))
    arrays = {f"{name}{draw}": tables["channel"].pop(name) for name in _ARRAYS}
    return arrays | {f"tables{draw}": np.frombuffer(json.dumps(tables, sort_keys=True).encode(), np.uint8)}


def scenario_in(arrays: inputs.Arrays, draw: int, values: dict[str, Any]) -> Scenario:
    """With these values set on top of it, by dotted key."""
    tables, values = json.loads(arrays[f"tables{draw}"].tobytes()), dict(values)
    channel = {name: arrays[f"{name}{draw}"] for name in _ARRAYS}
    try:
        if "users.count" in values:
            count = checks.written_whole("users.count", values.pop("users.count"), 1, len(tables["users"]["requests"]))
            tables, channel["states"] = _first_users(tables, count), channel["states"][..., :count]
        tables = with_overrides(tables, values)
        return build_with_source(tables | {"channel": channel | tables["channel"]}, Path())[0]
    except InputError as error:
        raise InputError(f"{error} (set on the cell of draw {draw})") from None


def _first_users(tables: dict[str, Any], count: int) -> dict[str, Any]:
    def cut(key: str, value: Any) -> Any:
        is_by_user = key in _BY_USER and isinstance(value, list) and (key != "values" or isinstance(value[0], list))
        return value[:count] if is_by_user else value

    return {name: {key: cut(key, value) for key, value in table.items()} for name, table in tables.items()}


def stored_blocks(folder: Path, earlier: Blocks, function: CellFunction, seed: int, draws: int) -> Blocks:
    """Stores the cells that the folder lacks. Refuses a function that no longer gives those that it has held."""
    blocks, start = list(earlier), 0
    for block in earlier:
        if start < draws:
            cells = (drawn_cell(function, seed, draw) for draw in range(start, start + block["draws"]))
            arrays = {name: array for cell in cells for name, array in cell.items()}
            if inputs.arrays_sha256(arrays) != block["sha256"]:
                raise InputError(f"{folder}: holds a different sweep ({CHANGED}); choose another folder")
            if not inputs.has(folder, block["sha256"]):
                inputs.store(folder, arrays)
        start += block["draws"]
    while start < draws:
        arrays, stop, size = {}, start, 0
        while stop < min(draws, start + _BLOCK_DRAWS) and size < _BLOCK_BYTES:
            arrays |= (cell := drawn_cell(function, seed, stop))
            stop, size = stop + 1, size + sum(each.nbytes for each in cell.values())
        inputs.store(folder, arrays)
        blocks.append({"draws": stop - start, "sha256": inputs.arrays_sha256(arrays)})
        start = stop
    return blocks


class OwnDraws(NamedTuple):
    numbers: range
    scenarios: list[Scenario]

    def scenario_of(self, place: int) -> Scenario:
        return self.scenarios[place]


class OwnCells:
    """One point's, from the folder. It stands in for both a `Cell` and a `Population`."""

    def __init__(self, folder: Path, blocks: Blocks, values: dict[str, Any]) -> None:
        self._folder, self._blocks, self._values = folder, blocks, values
        self._ends = np.cumsum([block["draws"] for block in blocks])
        self._held: dict[str, inputs.Arrays] = {}

    def scenarios(self, draws: range) -> Iterator[Scenario]:
        for draw in draws:
            if (sha256 := self._blocks[np.searchsorted(self._ends, draw, "right")]["sha256"]) not in self._held:
                self._held = {sha256: inputs.stored(self._folder, sha256)}
            yield scenario_in(self._held[sha256], draw, self._values)

    def draws(self, numbers: range) -> OwnDraws:
        return OwnDraws(numbers, list(self.scenarios(numbers)))

    def requests_and_losses_db(self, _: int, draws: range) -> tuple[np.ndarray, np.ndarray]:
        """NaN beyond a cell's own users."""
        parts = [np.stack([each.requests, mean_losses_db(each.channel)])[None] for each in self.scenarios(draws)]
        both = joined_arrays(parts, np.nan)
        return both[:, 0], both[:, 1]
