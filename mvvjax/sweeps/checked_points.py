"""Builds each point of a sweep's grid, and checks it before anything is solved."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mvvjax.api import check_request
from mvvjax.io.requests.file import read_requests
from mvvjax.io.text import point_text
from mvvjax.model.errors import InputError
from mvvjax.model.remarks import fixed_noise_remarks, unit_remarks
from mvvjax.sweeps import inputs, own_cells
from mvvjax.sweeps.definition import (
    GridPoint,
    Sweep,
)
from mvvjax.sweeps.draws import Population
from mvvjax.sweeps.points import Cell, cell_of, tables_at

# A point, and whether its utility begins under distance 1.
_Checked = tuple[GridPoint, bool]


def checked_points(sweep: Sweep, overrides: Mapping[str, Any]) -> list[_Checked]:
    """It adds to the sweep's remarks and its requests files."""
    check = functools.partial(_checked_point, sweep, overrides)
    if sweep.cell_function:
        check = functools.partial(
            _checked_own_point, sweep, own_cells.drawn_cell(sweep.cell_function, sweep.spec.seed, 0)
        )
    return [_naming_point(check, values) for values in sweep.spec.grid]


def cell_at(sweep: Sweep, values: dict[str, Any]) -> Cell:
    def requests(name: str, count: int | None) -> np.ndarray:
        if name not in sweep.requests_files:
            sweep.requests_files[name] = read_requests(sweep.folder / name, count, sweep.remarks.append)
        return sweep.requests_files[name]

    return cell_of(sweep.spec, tables_at(sweep.spec, sweep.tables, values, requests), sweep.folder)


def unchanged_cell(sweep: Sweep, point: int) -> Cell:
    """Builds a checked point again."""
    cell = cell_at(sweep, sweep.spec.grid[point])
    if _sha256s(cell) != sweep.points[point][1:]:
        raise InputError("channel: a trace or state file changed while the sweep ran; finished work is kept")
    return cell


def _naming_point(check: Callable[[dict[str, Any]], _Checked], values: dict[str, Any]) -> _Checked:
    try:
        return check(values)
    except InputError as error:
        if not values:
            raise
        raise InputError(f"{error} (at the point {point_text(values):.200})") from None


def _checked_own_point(sweep: Sweep, first: inputs.Arrays, values: dict[str, Any]) -> _Checked:
    assert sweep.spec.cells is not None
    scenario = own_cells.scenario_in(first, 0, changed := sweep.spec.cells["set"] | values)
    for method in sweep.methods:
        check_request(scenario, sweep.spec.objective, method)
    remarks = fixed_noise_remarks(scenario, changed) + unit_remarks(scenario) * (values == sweep.spec.grid[0])
    sweep.remarks.extend(each for each in remarks if each not in sweep.remarks)
    return GridPoint(None, inputs.arrays_sha256(first), ""), False


def _checked_point(sweep: Sweep, overrides: Mapping[str, Any], values: dict[str, Any]) -> _Checked:
    cell = cell_at(sweep, values)
    _check_listed(cell.population)
    for method in sweep.methods:
        check_request(cell.scenario, sweep.spec.objective, method)
    remarks = list(cell.source.remarks)
    # A noise that varies too is still fixed along the bandwidth's axis.
    for changed in (values.keys() - {"link.noise_w"}, overrides):
        remarks += fixed_noise_remarks(cell.scenario, changed)
    if values == sweep.spec.grid[0]:
        remarks += unit_remarks(cell.draws(range(1)).scenario_of(0))
    sweep.remarks.extend(each for each in remarks if each not in sweep.remarks)
    return GridPoint(cell.population, *_sha256s(cell)), cell.scenario.near_utility is not None


def _check_listed(population: Population) -> None:
    if (listed := population.listed) is not None and listed.ndim == 2:
        for draw in np.flatnonzero(~population.grid.has_view(listed).all(axis=1))[:1]:
            population.grid.check_views(f"users.requests_file: row {draw + 1} of the requests", listed[draw])


def _sha256s(cell: Cell) -> tuple[str, str]:
    law_sha256 = inputs.arrays_sha256(inputs.arrays_of(cell.source.law)) if cell.source.files else ""
    return inputs.channel_sha256(cell.scenario.channel), law_sha256
