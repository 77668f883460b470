"""A sweep folder as arrays and scenarios, for training on."""

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from mvvjax.jaxtools.arrays import own_copy
from mvvjax.model import checks
from mvvjax.model.errors import InputError, check_choice
from mvvjax.model.objective import Objective
from mvvjax.model.scenario import Scenario
from mvvjax.model.status import Status
from mvvjax.sweeps import inputs
from mvvjax.sweeps.chunks import Chunks
from mvvjax.sweeps.definition import NEAR_QUALITY_REVISIONS
from mvvjax.sweeps.identity import point_key, restored
from mvvjax.sweeps.manifest import existing_manifest, spec_of
from mvvjax.sweeps.points import Cell, PointTables, cell_of
from mvvjax.sweeps.rows import NUMBERS
from mvvjax.sweeps.stored_points import stored_tables


def load_sweep(folder: str | os.PathLike[str]) -> "StoredSweep":
    """Opens a sweep's folder, finished or not, and changes nothing in it.

    Args:
        folder: The `out` of a sweep.

    Returns:
        The sweep, whose `arrays` gives its answers and whose `scenario` rebuilds a draw.

    Raises:
        InputError: If the folder holds no sweep, or one of a later format.
    """
    return StoredSweep(Path(folder))


class StoredSweep:
    """What `load_sweep` found in a folder. Its other attributes are private.

    Attributes:
        objective: "energy" or "utility".
        methods: The names of the methods.
        draws: How many each point has when the sweep is finished.
        points: For each point, the values of the varied keys.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._manifest = folder.absolute(), existing_manifest(folder)
        self._spec = spec = spec_of(self._manifest)
        self.objective, self.methods, self.draws = spec.objective, list(spec.methods), spec.draws
        self.points: list[dict[str, Any]] = [restored(values) for values in spec.grid]
        self._last_cell: dict[int, Cell] = {}

    def arrays(self, method: str, point: int = 0) -> dict[str, np.ndarray]:
        """One method's stored draws at one point, as arrays with the draws first.

        Args:
            method: One of `methods`.
            point: A place in `points`.

        Returns:
            `draw`, the numbers of the stored draws; `requests` and `path_loss_db` [draws, K]; `status`, as codes that
            compare equal to a `Status`, and `ok`; `energy_j`, `transmit_j`, `lower_bound_j`, `utility`,
            `upper_bound` and `seconds`, with NaN where the objective has none; `unserved_share`, of the users, with NaN
            for no answer; the method's `revision`; and what `sweep.keep` named, [draws, K, N], with zeros for a draw
            that has no answer.

        Raises:
            InputError: For a method or a point that the sweep does not have.
        """
        check_choice("method", method, self.methods)
        population, seed = self._tables(point).population(), self._spec.seed
        users, names = len(population.path_loss_db), self._chunks.common_labels(point, method)
        count = self._chunks.count(point, method)
        arrays: dict[str, np.ndarray] = {name: np.empty(count, np.int32) for name in ("draw", "status")}
        arrays |= {name: np.empty((count, users)) for name in ("requests", "path_loss_db")}
        arrays |= {name: np.empty(count) for name in (*NUMBERS, "unserved_share")}
        arrays |= {name: np.empty((count, users, population.grid.size)) for name in names}
        filled = 0
        for draws, rows, labels in self._chunks.parts(point, method, names):
            part = {name: column for name, column in rows._asdict().items() if name in arrays} | labels
            part |= {"requests": population.requests(seed, draws), "path_loss_db": population.losses_db(seed, draws)}
            for name, values in part.items():
                arrays[name][filled : filled + len(draws)] = values
            filled += len(draws)
        return arrays | {"ok": arrays["status"] <= Status.FEASIBLE, "revision": self._chunks.revisions(point, method)}

    def scenario(self, draw: int, point: int = 0) -> Scenario:
        """The scenario that every method solved in one draw. It needs no file outside the folder.

        Args:
            draw: The draw's number, from 0.
            point: A place in `points`.

        Raises:
            InputError: For a draw or a point that the sweep does not have.
        """
        draw = checks.whole_number("draw", draw, 0, self.draws - 1)
        if (point := self._checked(point)) not in self._last_cell:
            self._last_cell = {point: self._cell(point)}
        scenario = own_copy(self._last_cell[point].draws(range(draw, draw + 1)).scenario_of(0))
        is_cut_off = min(self._manifest.get("revisions", {"": 1}).values()) < NEAR_QUALITY_REVISIONS
        return scenario.replace(near_utility=None) if is_cut_off and self.objective == Objective.UTILITY else scenario

    @functools.cached_property
    def _chunks(self) -> Chunks:
        return Chunks(self._folder, self._manifest)

    def _checked(self, point: int) -> int:
        return checks.whole_number("point", point, 0, len(self.points) - 1)

    def _tables(self, point: int) -> PointTables:
        return stored_tables(self._folder, self._manifest, self._spec.grid[self._checked(point)])

    def _cell(self, point: int) -> Cell:
        tables, key = self._tables(point), point_key(self._spec.grid[point])
        if sha256 := self._manifest.get("laws", {}).get(key):
            return cell_of(self._spec, tables, self._folder, inputs.law_of(inputs.stored(self._folder, sha256)))
        if "traces" in (channel := tables.scenario["channel"]) or isinstance(channel.get("states"), str):
            raise InputError(
                f"{self._folder}: is of format version 1, which holds no copy of a channel that came from files; run "
                "the sweep again, which stores one and solves nothing anew"
            )
        return cell_of(self._spec, tables, self._folder)
