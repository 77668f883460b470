"""A checked sweep: its `[sweep]` table, and the users at each point of its grid."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mvvjax.methods.table import Method
from mvvjax.model.scenario import Scenario
from mvvjax.sweeps.draws import Population

# Rows of a utility that begins under distance 1 count their revisions from here. Earlier ones were solved with that
# part cut off, so not even their proofs hold.
NEAR_QUALITY_REVISIONS = 100

CellFunction: TypeAlias = Callable[[int, int], Scenario]


@dataclass(frozen=True)
class SweepSpec:
    """The `[sweep]` table, which is all that tables and plots need to know."""

    objective: str
    methods: list[str]
    draws: int
    seed: int
    batch: bool
    vary: dict[str, list[Any]]
    keep: list[str] = field(default_factory=list)
    fresh_fading: bool = False
    drop: dict[str, Any] | None = None
    cells: dict[str, Any] | None = None  # for a user's own cells: under "set", the values on top of each by dotted key

    @functools.cached_property
    def grid(self) -> list[dict[str, Any]]:
        """The varied keys' values at each point, with the last key changing fastest."""
        return [dict(zip(self.vary, values, strict=True)) for values in itertools.product(*self.vary.values())]

    @property
    def has_drawn_losses(self) -> bool:
        keys = map(full_key, self.vary)
        return self.drop is not None or self.cells is not None or any(key.startswith("sweep.drop") for key in keys)

    @property
    def rows(self) -> int:
        return len(self.grid) * len(self.methods) * self.draws


class GridPoint(NamedTuple):
    population: Population | None  # None for a user's own cells
    channel_sha256: str
    law_sha256: str  # empty unless the channel's law was read from files


class Sweep(NamedTuple):
    spec: SweepSpec
    methods: list[Method]  # those of `spec`
    listed_methods: list[str]  # those that the file names
    points: list[GridPoint]
    tables: dict[str, Any]  # the file without `[sweep]`
    folder: Path  # what its paths are relative to
    requests_files: dict[str, np.ndarray]  # by name, each [rows, users]
    remarks: list[str]  # on inputs that may not be read as they were meant
    cell_function: CellFunction | None = None


def full_key(varied: str) -> str:
    """A key of the drop may be written without `sweep.`."""
    return f"sweep.{varied}" if varied.split(".")[0] == "drop" else varied


def dotted_items(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from dotted_items(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
