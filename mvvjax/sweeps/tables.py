"""results.csv and summary.csv, written a row at a time."""

import codecs
import csv
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from mvvjax.io.atomic import atomic_write
from mvvjax.io.text import value_text
from mvvjax.model.errors import InputError
from mvvjax.plots.sweep import Summary
from mvvjax.sweeps.chunks import Chunks
from mvvjax.sweeps.definition import GridPoint, SweepSpec
from mvvjax.sweeps.row import Row
from mvvjax.sweeps.summary import Tally

RESULTS_NAME = "results.csv"
SUMMARY_NAME = "summary.csv"


def write_results(folder: Path, spec: SweepSpec, points: list[GridPoint], chunks: Chunks) -> None:
    def lines() -> Iterator[list[Any]]:
        for index, (values, point) in enumerate(zip(spec.grid, points, strict=True)):
            by_draw = zip(*(chunks.rows(index, method, spec.draws) for method in spec.methods), strict=True)
            for draw, rows in enumerate(by_draw):
                requests = " ".join(f"{view:.10g}" for view in point.requests(spec.seed, range(draw, draw + 1))[0])
                for method, row in zip(spec.methods, rows, strict=True):
                    yield [index, *values.values(), draw, method, *row, requests]

    _write_csv(folder / RESULTS_NAME, ["point", *spec.vary, "draw", "method", *Row._fields, "requests"], lines())


def summarise(spec: SweepSpec, chunks: Chunks) -> Summary:
    """One row for each point and method, over the draws that are stored."""
    summary = []
    for index, values in enumerate(spec.grid):
        for method in spec.methods:
            tally = Tally()
            for row in chunks.rows(index, method, spec.draws):
                tally.add(row)
            summary.append({"point": index, **values, "method": method, **tally.columns()})
    return summary


def write_summary(folder: Path, summary: Summary) -> None:
    _write_csv(folder / SUMMARY_NAME, list(summary[0]), (list(line.values()) for line in summary))


def read_summary(folder: Path, spec: SweepSpec) -> Summary:
    """Reads back what `write_summary` wrote, for a folder that was copied without its chunks."""
    path, numbers = folder / SUMMARY_NAME, list(Tally().columns())
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            stored = {(line["point"], line["method"]): line for line in csv.DictReader(file)}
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
        writer = csv.writer(codecs.getwriter("utf-8")(file), lineterminator="\n")
        writer.writerow(header)
        writer.writerows([_cell(value) for value in line] for line in lines)


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float):
        return value
    text = value_text(value)
    # A spreadsheet would run such text as a formula.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
