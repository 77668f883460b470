"""results.csv and summary.csv, written a row at a time."""

import codecs
import csv
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from mvvjax.experiments.sweeps.chunks import Chunks
from mvvjax.experiments.sweeps.definition import Plan, Point, value_text
from mvvjax.experiments.sweeps.outcome import Outcome
from mvvjax.experiments.sweeps.summary import Tally
from mvvjax.io.atomic import atomic_write
from mvvjax.model.errors import InputError

RESULTS_NAME = "results.csv"
SUMMARY_NAME = "summary.csv"

Summary = list[dict[str, Any]]


def write_results(folder: Path, plan: Plan, points: list[Point], chunks: Chunks) -> None:
    def rows() -> Iterator[list[Any]]:
        for index, (values, point) in enumerate(zip(plan.grid, points, strict=True)):
            by_draw = zip(*(chunks.outcomes(index, method, plan.draws) for method in plan.methods), strict=True)
            for draw, outcomes in enumerate(by_draw):
                requests = " ".join(f"{view:.10g}" for view in point.requests(plan.seed, range(draw, draw + 1))[0])
                for method, outcome in zip(plan.methods, outcomes, strict=True):
                    yield [index, *values.values(), draw, method, *outcome, requests]

    _write_csv(folder / RESULTS_NAME, ["point", *plan.vary, "draw", "method", *Outcome._fields, "requests"], rows())


def summarise(plan: Plan, chunks: Chunks) -> Summary:
    """One row for each point and method, over the draws that are stored."""
    summary = []
    for index, values in enumerate(plan.grid):
        for method in plan.methods:
            tally = Tally()
            for outcome in chunks.outcomes(index, method, plan.draws):
                tally.add(outcome)
            summary.append({"point": index, **values, "method": method, **tally.columns()})
    return summary


def write_summary(folder: Path, summary: Summary) -> None:
    _write_csv(folder / SUMMARY_NAME, list(summary[0]), (list(row.values()) for row in summary))


def read_summary(folder: Path, plan: Plan) -> Summary:
    """Reads back what `write_summary` wrote, for a folder that was copied without its chunks."""
    path, numbers = folder / SUMMARY_NAME, list(Tally().columns())
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            stored = {(row["point"], row["method"]): row for row in csv.DictReader(file)}
        return [
            {"point": index, **values, "method": method}
            | {name: float(stored[str(index), method][name] or math.nan) for name in numbers}
            for index, values in enumerate(plan.grid)
            for method in plan.methods
        ]
    except (ValueError, KeyError, csv.Error):
        raise InputError(
            f"{path}: is not as the sweep wrote it, and the folder has no chunks to rebuild it from"
        ) from None


def _write_csv(path: Path, header: list[str], rows: Iterable[list[Any]]) -> None:
    with atomic_write(path) as file:
        writer = csv.writer(codecs.getwriter("utf-8")(file), lineterminator="\n")
        writer.writerow(header)
        writer.writerows([_cell(value) for value in row] for row in rows)


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float):
        return value
    text = value_text(value)
    # A spreadsheet would run such text as a formula.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
