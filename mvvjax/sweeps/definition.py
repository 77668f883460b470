"""A checked sweep: its `[sweep]` table, and the scenario at each point of its grid."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mvvjax.methods import Method
from mvvjax.model.scenario import Scenario
from mvvjax.sweeps.zipf import random_requests


@dataclass(frozen=True)
class SweepSpec:
    """The `[sweep]` table, which is all that tables and plots need to know."""

    objective: str
    methods: list[str]
    draws: int
    seed: int
    batch: bool
    vary: dict[str, list[Any]]

    @property
    def grid(self) -> list[dict[str, Any]]:
        """The varied keys' values at each point, with the last key changing fastest."""
        return [dict(zip(self.vary, values, strict=True)) for values in itertools.product(*self.vary.values())]

    @property
    def rows(self) -> int:
        return len(self.grid) * len(self.methods) * self.draws


class GridPoint(NamedTuple):
    scenario: Scenario
    zipf: float | None  # None where the file lists the requests

    def requests(self, seed: int, draws: range) -> np.ndarray:
        scenario = self.scenario
        if self.zipf is None:
            return np.tile(scenario.requests, (len(draws), 1))
        return random_requests(scenario.grid, scenario.users, self.zipf, seed, draws)


class Sweep(NamedTuple):
    spec: SweepSpec
    methods: list[Method]  # those of `spec`
    listed_methods: list[str]  # those that the file names
    points: list[GridPoint]
    tables: dict[str, Any]  # the file without `[sweep]`
    channels_sha256: str  # of every point's channel, so it covers the trace and state files that were read


def dotted_items(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from dotted_items(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
