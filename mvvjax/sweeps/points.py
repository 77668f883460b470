"""One point of a sweep's grid: from the file's tables and the point's values to its users and its scenario."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mvvjax.channels.drops import Drop, StandardDrop
from mvvjax.channels.laws import Law
from mvvjax.channels.source import ChannelSource
from mvvjax.io.scenario.file import build_with_source, with_overrides
from mvvjax.model import checks
from mvvjax.model.errors import InputError, suggestion
from mvvjax.model.grid import ViewGrid
from mvvjax.model.scenario import Scenario
from mvvjax.sweeps import drop_table
from mvvjax.sweeps.definition import SweepSpec, full_key
from mvvjax.sweeps.draws import Draws, Population, draws_of

_PAPER_ZIPF = 1.0
_USER_KEYS = ("count", "zipf", "requests", "requests_file", "max_distance", "selection")

# From a requests file's name, and the count of users if that is given, to its [rows, users] view numbers.
RequestsReader = Callable[[str, int | None], np.ndarray]


class PointTables(NamedTuple):
    scenario: dict[str, Any]  # plain scenario tables, in which placeholders stand for requests that are drawn
    drop: Drop | StandardDrop | None
    zipf: float | None
    listed: np.ndarray | None  # the rows of a requests file

    def population(self) -> Population:
        """Once a scenario has been built from the tables, which checks them."""
        video, requests = self.scenario["video"], np.array(self.scenario["users"]["requests"], float)
        grid = ViewGrid(int(video["cameras"]), int(video["subdivisions"]))
        loss_db = np.broadcast_to(np.array(self.scenario["channel"].get("path_loss_db", 0), float), len(requests))
        listed = requests if self.zipf is None and self.listed is None else self.listed
        return Population(grid, loss_db, self.drop, self.zipf, listed)


class Cell(NamedTuple):
    """A point with its channel, which can be large. So it is built when it is needed, and not kept."""

    spec: SweepSpec
    population: Population
    scenario: Scenario
    source: ChannelSource

    def draws(self, numbers: range) -> Draws:
        fresh_law = self.source.law if self.spec.fresh_fading else None
        return draws_of(self.population, self.scenario, fresh_law, self.spec.seed, numbers)


def tables_at(spec: SweepSpec, tables: dict[str, Any], values: dict[str, Any], read: RequestsReader) -> PointTables:
    own = {} if spec.drop is None else {"drop": spec.drop}
    tables = with_overrides(tables | {"sweep": own}, {full_key(key): value for key, value in values.items()})
    own, drop = tables.pop("sweep"), None
    if "drop" in own:
        drop = drop_table.read_drop(own["drop"])
        if isinstance(channel := tables.get("channel"), dict):
            if "path_loss_db" in channel:
                raise InputError(
                    "channel.path_loss_db: cannot go with [sweep.drop], which draws it; remove one of them"
                )
            channel["path_loss_db"] = 0
    users, zipf, listed = _read_users(tables.get("users"), read)
    return PointTables(tables | {"users": users}, drop, zipf, listed)


def cell_of(spec: SweepSpec, tables: PointTables, folder: Path, law: Law | None = None) -> Cell:
    """With a `law`, the channel's files are not read."""
    scenario, source = build_with_source(tables.scenario, folder, law)
    if spec.fresh_fading and not scenario.channel.sampled:
        raise InputError("sweep.fresh_fading: this channel is solved on all its states; set channel.samples")
    return Cell(spec, tables.population(), scenario, source)


def _read_users(table: Any, read: RequestsReader) -> tuple[dict[str, Any], float | None, np.ndarray | None]:
    if not isinstance(table, dict):
        raise InputError("users: needs a [users] table, with count and zipf, or with requests or requests_file")
    users = dict(table)
    for key in users.keys() - _USER_KEYS:
        raise InputError(f"users.{key}: unknown key; {suggestion(key, _USER_KEYS)}")
    if "count" not in users and "requests_file" not in users:
        if "zipf" in users or "requests" not in users:
            raise InputError("users.count: missing; give count and zipf for random requests, or list the requests")
        return users, None, None
    source = "requests_file" if "requests_file" in users else "count"
    for key in users.keys() & {"requests", "selection", *["zipf"] * (source == "requests_file")}:
        raise InputError(f"users.{key}: cannot go with users.{source}, which gives the requests; remove one of them")
    count = checks.written_whole("users.count", users.pop("count"), 1, checks.MAX_USERS) if "count" in users else None
    if source == "count":
        zipf = float(checks.amount("users.zipf", users.pop("zipf", _PAPER_ZIPF)))
        return users | {"requests": [1] * (count or 0)}, zipf, None
    if not isinstance(name := users.pop("requests_file"), str):
        raise InputError(f"users.requests_file: must be a path in quotes, not {name!r:.60}")
    listed = read(name, count)
    if count is not None and count > listed.shape[1]:
        raise InputError(f"users.count: {count} is more than the {listed.shape[1]} columns of {name}")
    return users | {"requests": [1] * (count or listed.shape[1])}, None, listed[:, :count]
