"""results.csv and summary.csv, written a row at a time."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from mvvjax.io.atomic import atomic_write
from mvvjax.io.text import value_text
from mvvjax.methods.table import REFERENCE_METHOD
from mvvjax.model.errors import InputError
from mvvjax.plots.sweep import Summary
from mvvjax.sweeps.chunks import Chunks
from mvvjax.sweeps.definition import GridPoint, SweepSpec
from mvvjax.sweeps.draws import Population
from mvvjax.sweeps.manifest import Manifest
from mvvjax.sweeps.row import ESCAPED, Row
from mvvjax.sweeps.stored_points import unanswered_utility
from mvvjax.sweeps.summary import Tally, paired_columns, scored

RESULTS_NAME = "results.csv"
SUMMARY_NAME = "summary.csv"
_BLOCK_DRAWS = 512
# All but tabs and line ends. Readers of CSV cut a cell at some of these, or take them for the end of a row.
_CONTROL_CHARACTERS = re.compile("[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\x7f]")


def write_results(folder: Path, spec: SweepSpec, points: list[GridPoint], chunks: Chunks) -> None:
    has_drop = points[0].population.drop is not None

    def drawn(population: Population) -> Iterator[list[str]]:
        for start in range(0, spec.draws, _BLOCK_DRAWS):
            draws = range(start, min(start + _BLOCK_DRAWS, spec.draws))
            tables = [population.requests(spec.seed, draws), *[population.losses_db(spec.seed, draws)] * has_drop]
            for lists in zip(*tables, strict=True):
                yield [" ".join(f"{value:.10g}" for value in each.tolist()) for each in lists]

    def lines() -> Iterator[list[Any]]:
        for index, (values, point) in enumerate(zip(spec.grid, points, strict=True)):
            by_method = (chunks.rows(index, method) for method in spec.methods)
            for cells, *rows in zip(drawn(point.population), *by_method, strict=True):
                for method, (draw, row) in zip(spec.methods, rows, strict=True):
                    yield [index, *values.values(), draw, method, *row[:-1], *cells, row.answer_unserved_share]

    header = ["point", *spec.vary, "draw", "method", *Row._fields[:-1], "requests", *["path_loss_db"] * has_drop]
    header += Row._fields[-1:]
    _write_csv(folder / RESULTS_NAME, header, lines())


def summarise(folder: Path, spec: SweepSpec, manifest: Manifest, chunks: Chunks) -> Summary:
    """One row for each point and method, over the draws that are stored."""
    summary = []
    for index, values in enumerate(spec.grid):
        floor = unanswered_utility(folder, manifest, values)
        for method in spec.methods:
            tally = Tally()
            for _, row in scored(chunks.rows(index, method), floor):
                tally.add(row)
            summary.append({"point": index, **values, "method": method, **tally.columns()})
            if REFERENCE_METHOD in spec.methods:
                rows = scored(chunks.rows(index, method), floor)
                summary[-1] |= paired_columns(rows, chunks.rows(index, REFERENCE_METHOD))
            summary[-1] |= tally.unserved_columns()
    return summary


def write_summary(folder: Path, summary: Summary) -> None:
    _write_csv(folder / SUMMARY_NAME, list(summary[0]), (list(line.values()) for line in summary))


def read_summary(folder: Path, spec: SweepSpec) -> Summary:
    """Reads back what `write_summary` wrote, for a folder that was copied without its chunks."""
    path, numbers = folder / SUMMARY_NAME, list(Tally().columns())
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            stored = {(line["point"], line["method"]): line for line in csv.DictReader(file)}
        optional = [*paired_columns([], []), *Tally().unserved_columns()]
        numbers += [name for name in optional if any(name in line for line in stored.values())]
        return [
            {"point": index, **values, "method": method}
            | {name: float(stored[str(index), _cell(method)][name] or math.nan) for name in numbers}
            for index, values in enumerate(spec.grid)
            for method in spec.methods
        ]
    except (ValueError, KeyError, csv.Error):
        raise InputError(
            f"{path}: is not as the sweep wrote it, and the folder has no chunks to rebuild it from"
        ) from None


def _write_csv(path: Path, header: list[str], lines: Iterable[list[Any]]) -> None:
    with atomic_write(path) as file:
        # Before Python 3.13, a carriage return in a cell is quoted only if rows end in one. Ours end in a line feed.
        rows = SimpleNamespace(write=lambda row: file.write(row[:-2].encode(errors=ESCAPED) + b"\n"))
        writer = csv.writer(rows, lineterminator="\r\n")
        writer.writerow(header)
        writer.writerows([_cell(value) for value in line] for line in lines)


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float):
        return value
    text = _CONTROL_CHARACTERS.sub(lambda found: f"\\x{ord(found[0]):02x}", value_text(value))
    # A spreadsheet would run such text as a formula.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
