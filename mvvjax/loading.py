"""A scenario from a file: a scenario file's own, or one draw of a sweep file."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mvvjax.channels.source import ChannelSource
from mvvjax.io.scenario.file import Source, build_with_source, folder_of, naming, read_tables
from mvvjax.io.text import point_text
from mvvjax.model import checks
from mvvjax.model.errors import InputError
from mvvjax.model.objective import Objective
from mvvjax.model.scenario import Scenario

_LISTED_LOSSES = 30


class Loaded(NamedTuple):
    scenario: Scenario
    source: ChannelSource
    objective: str = Objective.ENERGY.value  # a sweep file has its own


def load(
    path: Source, overrides: Mapping[str, Any] | None = None, *, draw: int | None = None, point: int = 0
) -> Scenario:
    """Reads a scenario file, or one draw of a sweep file.

    Args:
        path: A TOML file, whose paths are relative to its folder. Or its tables as a dictionary, which may hold arrays.
        overrides: Values that replace the file's, by dotted key, such as `{"video.rate_bps": 2e7}`.
        draw: For a sweep file, the draw's number, from 0.
        point: With `draw`, the place in the sweep's grid, from 0.

    Returns:
        The checked scenario.

    Raises:
        InputError: For a file that cannot be read or a bad value. It names the file and the key.
    """
    return loaded(path, overrides, draw, point).scenario


def load_with_source(
    path: Source, overrides: Mapping[str, Any] | None = None, *, draw: int | None = None, point: int = 0
) -> tuple[Scenario, ChannelSource]:
    """As `load`, and keeps the law or the traces behind the channel, which `replay` needs.

    Args:
        path: A TOML file, or its tables as a dictionary.
        overrides: Values that replace the file's.
        draw: For a sweep file, the draw's number.
        point: With `draw`, the place in the sweep's grid.

    Returns:
        The checked scenario, and its channel's source.

    Raises:
        InputError: As for `load`.
    """
    return loaded(path, overrides, draw, point)[:2]


def loaded(path: Source, overrides: Mapping[str, Any] | None, draw: int | None, point: int) -> Loaded:
    tables = read_tables(path, overrides)
    with naming(path):
        if draw is not None:
            return _drawn(tables, folder_of(path), overrides or {}, draw, point)
        if checks.whole_number("point", point, 0, 2**63):
            raise InputError("point: needs a draw")
        return Loaded(*build_with_source(tables, folder_of(path)))


def _drawn(tables: dict[str, Any], folder: Path, overrides: Mapping[str, Any], draw: int, point: int) -> Loaded:
    from mvvjax.sweeps.sweep_file import MAX_DRAWS, read_point  # which a scenario file need not wait for

    checks.whole_number("draw", draw, 0, MAX_DRAWS)  # before the tables, whose faults would hide this one
    sweep, cell = read_point(tables, folder, overrides, point)
    numbers = range(first := checks.whole_number("draw", draw, 0, sweep.spec.draws - 1), first + 1)
    drawn = cell.draws(numbers)
    scenario, values = drawn.scenario_of(0), sweep.spec.grid[point]
    note = f"draw {draw}" + f" of point {point}, where {point_text(values):.200}" * bool(values)
    if cell.population.drop is not None:
        losses_db = cell.population.losses_db(sweep.spec.seed, numbers)[0]
        listed = ", ".join(f"{each:.1f}" for each in losses_db)
        spanned = f"from {losses_db.min():.1f} to {losses_db.max():.1f}"
        note += f": path losses {listed if len(losses_db) <= _LISTED_LOSSES else spanned} dB"
    notes = (note, *sweep.remarks, *cell.source.notes)
    scenario = scenario.replace(channel=dataclasses.replace(scenario.channel, notes=notes))
    source = dataclasses.replace(
        cell.source,
        channel=scenario.channel,
        notes=notes,
        path_gain=cell.source.path_gain if drawn.path_gains is None else drawn.path_gains[0],
        files=(*cell.source.files, *(sweep.folder / name for name in sweep.requests_files)),
    )
    return Loaded(scenario, source, sweep.spec.objective)
