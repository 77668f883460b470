"""results.csv and summary.csv, written a block of draws at a time."""

import csv
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mvvjax.io.atomic import atomic_write
from mvvjax.io.text import value_text
from mvvjax.methods.table import REFERENCE_METHOD
from mvvjax.model.errors import InputError
from mvvjax.model.status import Status
from mvvjax.plots.sweep import Summary
from mvvjax.sweeps.chunks import Chunks
from mvvjax.sweeps.definition import GridPoint, SweepSpec
from mvvjax.sweeps.manifest import Manifest
from mvvjax.sweeps.rows import ESCAPED, NUMBERS, Rows
from mvvjax.sweeps.stored_points import unanswered_utility
from mvvjax.sweeps.summary import Tally

RESULTS_NAME = "results.csv"
SUMMARY_NAME = "summary.csv"
_STATUS_NAMES = np.array([status.name for status in sorted(Status)], object)
# All but tabs and line ends. Readers of CSV cut a cell at some of these, or take them for the end of a row.
_CONTROL_CHARACTERS = re.compile("[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\x7f]")


def write_results(folder: Path, spec: SweepSpec, points: list[GridPoint], chunks: Chunks) -> None:
    has_drop = points[0].population.drop is not None

    def blocks() -> Iterator[str]:
        for index, (values, point) in enumerate(zip(spec.grid, points, strict=True)):
            for by_method in _blocks(spec, chunks, index):
                draws = range(int(by_method[0].draw[0]), int(by_method[0].draw[-1]) + 1)
                drawn = [_lists(point.population.requests(spec.seed, draws))]
                drawn += [_lists(point.population.losses_db(spec.seed, draws))] if has_drop else []
                place = _line([index, *values.values()])
                lines = [_lines(place, *each, drawn) for each in zip(spec.methods, by_method, strict=True)]
                yield "\n".join(itertools.chain.from_iterable(zip(*lines, strict=True)))

    header = ["point", *spec.vary, "draw", "method", "status", *NUMBERS, "note", "requests"]
    _write_csv(folder / RESULTS_NAME, [*header, *["path_loss_db"] * has_drop, "unserved_share"], blocks())


def _blocks(spec: SweepSpec, chunks: Chunks, point: int) -> Iterator[tuple[Rows, ...]]:
    return zip(*(chunks.blocks(point, method) for method in spec.methods), strict=True)


def _lines(place: str, method: str, rows: Rows, drawn: list[list[str]]) -> Iterator[str]:
    notes = [note and _cell(note) for note in rows.note]
    named = itertools.repeat(place), map(str, rows.draw.tolist()), itertools.repeat(_cell(method))
    results = _STATUS_NAMES[rows.status], *(_texts(getattr(rows, name)) for name in NUMBERS), notes
    return map(",".join, zip(*named, *results, *drawn, _texts(rows.unserved_share), strict=False))


def _texts(numbers: np.ndarray) -> list[str]:
    """Many columns repeat a few values, and printing a float is most of the time."""
    distinct, places = np.unique(numbers, return_inverse=True)
    texts = np.array(list(map(repr, distinct.tolist())), object)
    return np.where(np.isnan(distinct), "", texts)[places].tolist()


def _lists(table: np.ndarray) -> list[str]:
    line = " ".join(["%.10g"] * table.shape[1])
    return (f"{line}\n" * len(table) % tuple(table.ravel().tolist())).splitlines()


def summarise(folder: Path, spec: SweepSpec, manifest: Manifest, chunks: Chunks) -> Summary:
    """One row for each point and method, over the draws that are stored."""
    summary = []
    for index, values in enumerate(spec.grid):
        floor, tallies = unanswered_utility(folder, manifest, values), {method: Tally() for method in spec.methods}
        for block in _blocks(spec, chunks, index):
            by_method = dict(zip(spec.methods, block, strict=True))
            for method, rows in by_method.items():
                tallies[method].add(rows, by_method.get(REFERENCE_METHOD), floor)
        for method, tally in tallies.items():
            columns = tally.columns() | (tally.paired_columns() if REFERENCE_METHOD in tallies else {})
            summary.append({"point": index, **values, "method": method, **columns, **tally.unserved_columns()})
    return summary


def write_summary(folder: Path, summary: Summary) -> None:
    _write_csv(folder / SUMMARY_NAME, list(summary[0]), (_line(line.values()) for line in summary))


def read_summary(folder: Path, spec: SweepSpec) -> Summary:
    """Reads back what `write_summary` wrote, for a folder that was copied without its chunks."""
    path, numbers = folder / SUMMARY_NAME, list(Tally().columns())
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            stored = {(line["point"], line["method"]): line for line in csv.DictReader(file)}
        optional = [*Tally().paired_columns(), *Tally().unserved_columns()]
        numbers += [name for name in optional if any(name in line for line in stored.values())]
        return [
            {"point": index, **values, "method": method}
            | {name: float(stored[str(index), _as_text(method)][name] or math.nan) for name in numbers}
            for index, values in enumerate(spec.grid)
            for method in spec.methods
        ]
    except (ValueError, KeyError, csv.Error):
        raise InputError(
            f"{path}: is not as the sweep wrote it, and the folder has no chunks to rebuild it from"
        ) from None


def _write_csv(path: Path, header: list[str], blocks: Iterable[str]) -> None:
    """Each block is a line, or several."""
    with atomic_write(path) as file:
        for block in itertools.chain([_line(header)], blocks):
            file.write(block.encode(errors=ESCAPED) + b"\n")


def _line(values: Iterable[Any]) -> str:
    return ",".join(map(_cell, values))


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float):
        return str(value)
    text = _as_text(value)
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text


def _as_text(value: Any) -> str:
    text = _CONTROL_CHARACTERS.sub(lambda found: f"\\x{ord(found[0]):02x}", value_text(value))
    # A spreadsheet would run such text as a formula.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
