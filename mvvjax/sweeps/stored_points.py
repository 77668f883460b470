"""A point of the grid, from a folder alone."""

from pathlib import Path
from typing import Any

import numpy as np

from mvvjax.io.scenario.file import with_overrides
from mvvjax.io.scenario.utility_table import read_utility
from mvvjax.model.scenario import utilities_in
from mvvjax.sweeps import inputs
from mvvjax.sweeps.identity import restored
from mvvjax.sweeps.manifest import Manifest, spec_of
from mvvjax.sweeps.own_cells import OwnCells
from mvvjax.sweeps.points import PointTables, tables_at


def stored_tables(folder: Path, manifest: Manifest, values: dict[str, Any]) -> PointTables:
    def requests(name: str, _: int | None) -> np.ndarray:
        return inputs.stored(folder, manifest["requests_files"][name]["sha256"])["requests"]

    tables = {name: table for name, table in restored(manifest["settings"]).items() if name != "sweep"}
    tables["solver"] |= manifest.get("changed_defaults", {})
    return tables_at(spec_of(manifest), tables, restored(values), requests)


def own_cells_at(folder: Path, manifest: Manifest, values: dict[str, Any]) -> OwnCells | None:
    """None unless the sweep's cells are the user's own."""
    cells = manifest["settings"]["sweep"].get("cells")
    return cells and OwnCells(folder, manifest["cells"], restored(cells["set"] | values))


def unanswered_utility(folder: Path, manifest: Manifest, values: dict[str, Any]) -> float:
    """What a draw with no answer scores: 0 as in the paper, but never more than the worst answer would."""
    if cells := own_cells_at(folder, manifest, values):
        scenarios = cells.scenarios(range(spec_of(manifest).draws))
        return min(_least(utilities_in(each), each.unserved_utility, each.users) for each in scenarios)
    varied = {key: value for key, value in values.items() if key.split(".")[0] == "utility"}
    table = with_overrides({"utility": manifest["settings"].get("utility", {})}, varied)["utility"]
    table = restored({"utility": table})["utility"]
    if min(np.min(table.get("values", 0)), _left_out(table.get("unserved")).min()) >= 0:
        return 0.0
    population = stored_tables(folder, manifest, values).population()
    users = len(population.path_loss_db)
    return _least(read_utility(table, population.grid, users).get("utility", np.ones(1)), table.get("unserved"), users)


def _least(by_distance: np.ndarray, unserved: Any, users: int) -> float:
    return min(float(np.broadcast_to(np.minimum(by_distance[..., -1], _left_out(unserved)), users).sum()), 0.0)


def _left_out(unserved: Any) -> Any:
    """Infinite for a user who must be served."""
    return np.nan_to_num(-np.inf if unserved is None else unserved, neginf=np.inf)
