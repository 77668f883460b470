"""results.csv and summary.csv, written a block of draws at a time."""

import csv
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mvvjax.io.atomic import atomic_write
from mvvjax.io.text import value_text
from mvvjax.methods.table import REFERENCE_METHOD
from mvvjax.model.errors import InputError
from mvvjax.model.status import Status
from mvvjax.plots.quantities import Summary
from mvvjax.sweeps.chunks import Chunks
from mvvjax.sweeps.definition import Sweep, SweepSpec
from mvvjax.sweeps.manifest import Manifest
from mvvjax.sweeps.rows import COUNTS, ESCAPED, NUMBERS, OF_THE_PLAN, Rows
from mvvjax.sweeps.stored_points import own_cells_at
from mvvjax.sweeps.summary import Tally

RESULTS_NAME = "results.csv"
SUMMARY_NAME = "summary.csv"
STATUS_NAMES = np.array([status.name for status in sorted(Status)], object)
# All but tabs and line ends. Readers of CSV cut a cell at some of these, or take them for the end of a row.
_CONTROL_CHARACTERS = re.compile("[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\x7f]")


def write_results(folder: Path, sweep: Sweep, manifest: Manifest, chunks: Chunks) -> None:
    spec, has_losses = sweep.spec, sweep.spec.has_drawn_losses

    def blocks() -> Iterator[str]:
        for index, (values, point) in enumerate(zip(spec.grid, sweep.points, strict=True)):
            users: Any = point.population or own_cells_at(folder, manifest, values)
            for by_method in _blocks(spec, chunks, index):
                draws = range(int(by_method[0].draw[0]), int(by_method[0].draw[-1]) + 1)
                drawn = list(map(_lists, users.requests_and_losses_db(spec.seed, draws)[: 1 + has_losses]))
                place = _line([index, *values.values()])
                lines = [_lines(place, *each, drawn) for each in zip(spec.methods, by_method, strict=True)]
                yield "\n".join(itertools.chain.from_iterable(zip(*lines, strict=True)))

    _write_csv(folder / RESULTS_NAME, results_header(spec), blocks())


def results_header(spec: SweepSpec) -> list[str]:
    drawn = ["requests", *["path_loss_db"] * spec.has_drawn_losses]
    return ["point", *spec.vary, "draw", "method", "status", *NUMBERS, "note", *drawn, *OF_THE_PLAN]


def _blocks(spec: SweepSpec, chunks: Chunks, point: int) -> Iterator[tuple[Rows, ...]]:
    return zip(*(chunks.blocks(point, method) for method in spec.methods), strict=True)


def _lines(place: str, method: str, rows: Rows, drawn: list[list[str]]) -> Iterator[str]:
    notes = [note and _cell(note) for note in rows.note]
    named = itertools.repeat(place), map(str, rows.draw.tolist()), itertools.repeat(_cell(method))
    results = STATUS_NAMES[rows.status], *(_texts(getattr(rows, name)) for name in NUMBERS), notes
    of_the_plan = (_texts(getattr(rows, name), "{:.0f}".format if name in COUNTS else repr) for name in OF_THE_PLAN)
    return map(",".join, zip(*named, *results, *drawn, *of_the_plan, strict=False))


def _texts(numbers: np.ndarray, written: Callable[[float], str] = repr) -> list[str]:
    """Many columns repeat a few values, and printing a float is most of the time."""
    distinct, places = np.unique(numbers, return_inverse=True)
    texts = np.array(list(map(written, distinct.tolist())), object)
    return np.where(np.isnan(distinct), "", texts)[places].tolist()


def _lists(table: np.ndarray) -> list[str]:
    line = " ".join(["%.10g"] * table.shape[1])
    return (f"{line}\n" * len(table) % tuple(table.ravel().tolist())).replace(" nan", "").splitlines()


def write_summary(folder: Path, summary: Summary) -> None:
    _write_csv(folder / SUMMARY_NAME, list(summary[0]), (_line(line.values()) for line in summary))


def read_summary(folder: Path, spec: SweepSpec) -> Summary:
    """Reads back what `write_summary` wrote, for a folder that was copied without its chunks."""
    path, in_every_release = folder / SUMMARY_NAME, list(Tally().columns(False))
    del in_every_release[in_every_release.index("failed_share") + 1 :]
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            stored = {(line["point"], line["method"]): line for line in csv.DictReader(file)}
        summary, empty = [], Tally().columns(any("excess_mean" in line for line in stored.values()))
        for index, values in enumerate(spec.grid):
            lines = {method: stored[str(index), _as_text(method)] for method in spec.methods}
            for method, line in lines.items():
                own = {
                    name: float(line[name] or math.nan) for name in empty if name in line or name in in_every_release
                }
                columns = empty | _implied(line, lines.get(REFERENCE_METHOD)) | own
                summary.append({"point": index, **values, "method": method} | columns)
        return summary
    except (ValueError, KeyError, csv.Error):
        raise InputError(
            f"{path}: is not as the sweep wrote it, and the folder has no chunks to rebuild it from"
        ) from None


def _implied(line: dict[str, str], reference: dict[str, str] | None) -> dict[str, float]:
    """For a summary that was written without its counts. A pair has at most the draws of either."""

    def draws_of(line: dict[str, str], *statuses: str) -> int:
        return round(float(line["draws"]) * sum(float(line[f"{status}_share"] or 0) for status in statuses))

    answered, every = draws_of(line, "optimal", "feasible"), int(float(line["draws"]))
    counts: dict[str, float] = {"energy_j_draws": answered, "unserved_share_draws": answered, "seconds_draws": every}
    counts["utility_draws"] = every * bool(line["utility_mean"])
    if "excess_mean" in line and reference and (paired := draws_of(reference, "optimal", "feasible")):
        counts["excess_draws"] = paired if line["utility_mean"] else min(answered, paired)
        counts["excess_unproven_share"] = draws_of(reference, "feasible") / paired
    return counts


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
