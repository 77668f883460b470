"""A sweep folder as arrays, scenarios, figures and tables."""

import functools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mvvjax.jaxtools.arrays import own_copy
from mvvjax.model import checks
from mvvjax.model.errors import InputError, check_choice
from mvvjax.model.memory import check_fits
from mvvjax.model.objective import Objective
from mvvjax.model.printing import printed
from mvvjax.model.scenario import Scenario
from mvvjax.model.status import Status
from mvvjax.plots.look import look_of
from mvvjax.sweeps import inputs
from mvvjax.sweeps.chunks import Chunks
from mvvjax.sweeps.definition import NEAR_QUALITY_REVISIONS
from mvvjax.sweeps.draws import Population
from mvvjax.sweeps.identity import point_key, restored
from mvvjax.sweeps.labels import joined_arrays, padded
from mvvjax.sweeps.manifest import existing_manifest, spec_of
from mvvjax.sweeps.own_cells import OwnCells
from mvvjax.sweeps.points import Cell, PointTables, cell_of
from mvvjax.sweeps.presenting import Chosen
from mvvjax.sweeps.rows import NUMBERS, OF_THE_PLAN
from mvvjax.sweeps.stored_points import own_cells_at, stored_tables
from mvvjax.sweeps.tables import STATUS_NAMES, results_header

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_DRAWN = ("requests", "path_loss_db")


def load_sweep(folder: str | os.PathLike[str]) -> "StoredSweep":
    """Opens a sweep's folder, finished or not, and changes nothing in it.

    Args:
        folder: The `out` of a sweep.

    Returns:
        The sweep, whose `arrays` gives its answers and whose `scenario` rebuilds a draw.

    Raises:
        InputError: If the folder holds no sweep, or one of a later format.
    """
    return StoredSweep(checks.path("folder", folder))


@printed("objective", "methods", "draws", "points")
class StoredSweep:
    """What `load_sweep` found in a folder. Its other attributes are private.

    Attributes:
        objective: "energy" or "utility".
        methods: The names of the methods.
        draws: How many draws each point has when the sweep is finished.
        points: For each point, the values of the varied keys.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._manifest = folder.absolute(), existing_manifest(folder)
        self._spec = spec = spec_of(self._manifest)
        self.objective, self.methods, self.draws = spec.objective, list(spec.methods), spec.draws
        self.points: list[dict[str, Any]] = [restored(values) for values in spec.grid]
        self._last_cell: dict[int, Cell | OwnCells] = {}

    def arrays(self, method: str, point: int = 0, *, gains: bool = False) -> dict[str, np.ndarray]:
        """One method's stored draws at one point, as arrays with the draws first.

        Args:
            method: One of `methods`.
            point: A place in `points`.
            gains: Whether to give each draw's channel too: `gains` [draws, S, K] and `probabilities` [draws, S].

        Returns:
            `draw`, the numbers of the stored draws; `requests` and `path_loss_db` [draws, K]; `status`, as codes that
            compare equal to a `Status`, and `ok`; every other number of results.csv, with NaN where it is empty; the
            method's `revision`; and what `sweep.keep` named, [draws, K, N], with zeros for a draw that has no answer.
            Cells of your own that differ in size are padded: requests and losses with NaN, and the rest with zeros.

        Raises:
            InputError: For a method or a point that the sweep does not have.
        """
        check_choice("method", method, self.methods)
        count = self._chunks.count(point := self._checked(point), method)
        users, names = self._users(point), self._chunks.common_labels(point, method)
        if isinstance(users, OwnCells):
            shape = (first := self.scenario(0, point)).users, first.grid.size
        else:
            shape = len(users.path_loss_db), users.grid.size
        arrays: dict[str, np.ndarray] = {name: np.empty(count, np.int32) for name in ("draw", "status")}
        arrays |= {name: np.empty((count, shape[0])) for name in _DRAWN}
        arrays |= {name: np.empty(count) for name in (*NUMBERS, *OF_THE_PLAN)}
        arrays |= {name: np.empty((count, *shape)) for name in names}
        if checks.flag("gains", gains):
            states = self.scenario(0, point).channel.gains.shape
            check_fits(8 * count * math.prod(states), "gains", f"{count:,} channels", "take them by scenario(draw)")
            arrays |= {"gains": np.empty((count, *states)), "probabilities": np.empty((count, states[0]))}
        filled = 0
        for draws, rows, labels in self._chunks.parts(point, method, names):
            part = {name: column for name, column in rows._asdict().items() if name in arrays} | labels
            part |= dict(zip(_DRAWN, users.requests_and_losses_db(self._spec.seed, draws), strict=True))
            part |= self._channels(point, draws) if gains else {}
            for name, values in part.items():
                fill = np.nan if name in _DRAWN else 0
                arrays[name] = padded(arrays[name], values.shape[1:], fill)
                arrays[name][filled : filled + len(draws)] = padded(values, arrays[name].shape[1:], fill)
            filled += len(draws)
        return arrays | {"ok": arrays["status"] <= Status.FEASIBLE, "revision": self._chunks.revisions(point, method)}

    def to_pandas(self) -> "pandas.DataFrame":
        """The stored rows, with the columns of results.csv. A draw's requests and path losses are each a list.

        Raises:
            ImportError: If pandas is not installed.
        """
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas needs pandas: pip install pandas") from error
        header, frames = results_header(self._spec), []
        for point, values in enumerate(self.points):
            users, own = self._users(point), []
            for method in self.methods:
                for draws, rows, _ in self._chunks.parts(point, method, ()):
                    columns: dict[str, Any] = {
                        key: [value] * len(draws) for key, value in {"point": point, **values}.items()
                    }
                    for name, table in zip(_DRAWN, users.requests_and_losses_db(self._spec.seed, draws), strict=True):
                        columns[name] = [row[~np.isnan(row)].tolist() for row in table]
                    columns |= rows._asdict() | {"method": method, "status": STATUS_NAMES[rows.status]}
                    own.append(pandas.DataFrame(columns)[header])
            frames += [pandas.concat(own).sort_values("draw", kind="stable")] if own else []
        return pandas.concat(frames, ignore_index=True) if frames else pandas.DataFrame(columns=header)

    def plot(
        self,
        quantity: str | None = None,
        *,
        x: str | None = None,
        at: Mapping[str, Any] | None = None,
        methods: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        draws: str = "own",
        distribution: bool = False,
        scale: str | None = None,
        size: str | tuple[float, float] | None = None,
    ) -> "Figure":
        """Draws what `mvvjax plot` does, and writes nothing.

        Args:
            quantity: "energy", "transmit", "utility", "excess", "seconds", "unanswered", "views", "synthesising",
                "unserved" or "airtime". The default is the objective.
            x: The varied key along the horizontal axis; by default the first with several values.
            at: Holds some of the varied keys at one value each.
            methods: Those to show, in this order.
            labels: For any method, the text to show in place of its name.
            draws: "own" for the draws that each method answers, "common" for those that all the shown methods
                answer at that point, or "throughout" for those that they answer at every shown point.
            distribution: Whether to draw the empirical distribution function over the draws, in place of means.
            scale: "linear" or "log", for the quantity's axis; by default it follows the range.
            size: "ieee" for one column of an IEEE journal, "ieee-wide" for both, or a width and a height in inches.

        Returns:
            A Matplotlib figure. Its `savefig` writes it, with no Type 3 font.

        Raises:
            InputError: For a quantity, a key, a value or a method that the sweep does not have.
        """
        look, chosen = look_of(labels, scale, size), Chosen(self._folder, methods, at, draws)
        return chosen.figure(quantity, look, x, checks.flag("distribution", distribution))

    def to_latex(
        self,
        quantity: str | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        methods: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        draws: str = "own",
    ) -> str:
        """A quantity's means as a LaTeX `tabular`, which needs no package. The arguments are those of `plot`.

        Raises:
            InputError: As for `plot`.
        """
        return Chosen(self._folder, methods, at, draws).table(quantity, look_of(labels))

    def scenario(self, draw: int, point: int = 0) -> Scenario:
        """The scenario that every method solved in one draw. It needs no file outside the folder.

        Args:
            draw: The draw's number, from 0.
            point: A place in `points`.

        Raises:
            InputError: For a draw or a point that the sweep does not have.
        """
        draw = checks.whole_number("draw", draw, 0, self.draws - 1)
        cell = self._held_cell(self._checked(point))
        scenario = own_copy(cell.draws(range(draw, draw + 1)).scenario_of(0))
        if isinstance(cell, OwnCells):
            return scenario
        is_cut_off = min(self._manifest.get("revisions", {"": 1}).values()) < NEAR_QUALITY_REVISIONS
        return scenario.replace(near_utility=None) if is_cut_off and self.objective == Objective.UTILITY else scenario

    @functools.cached_property
    def _chunks(self) -> Chunks:
        return Chunks(self._folder, self._manifest)

    def _checked(self, point: int) -> int:
        return checks.whole_number("point", point, 0, len(self.points) - 1)

    def _tables(self, point: int) -> PointTables:
        return stored_tables(self._folder, self._manifest, self._spec.grid[point])

    def _users(self, point: int) -> Population | OwnCells:
        return own_cells_at(self._folder, self._manifest, self._spec.grid[point]) or self._tables(point).population()

    def _channels(self, point: int, draws: range) -> dict[str, np.ndarray]:
        drawn = self._held_cell(point).draws(draws)
        channels = [drawn.scenario_of(place).channel for place in range(len(draws))]
        names = "gains", "probabilities"
        return {name: joined_arrays([getattr(each, name)[None] for each in channels]) for name in names}

    def _held_cell(self, point: int) -> Cell | OwnCells:
        if point not in self._last_cell:
            own = own_cells_at(self._folder, self._manifest, self._spec.grid[point])
            self._last_cell = {point: own or self._cell(point)}
        return self._last_cell[point]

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
