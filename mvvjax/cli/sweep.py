"""`mvvjax sweep`: solves a grid of settings on random draws."""

import argparse
import sys
from pathlib import Path
from typing import Any

from mvvjax.cli.options import add_set_option
from mvvjax.cli.progress import progress_bar
from mvvjax.cli.terminal import show
from mvvjax.io.report import table
from mvvjax.io.text import value_text
from mvvjax.methods.table import REFERENCE_METHOD
from mvvjax.model.objective import Objective
from mvvjax.plots.quantities import QUANTITIES, caveats, unanswered_share, unproven_text
from mvvjax.sweeps.run import DEFAULT_MEMORY_MB, Runner, SweepResult
from mvvjax.sweeps.sweep_file import read_sweep

_MAX_LINES = 48


def register(subparsers: Any) -> None:
    summary = "solve a grid of settings on random draws; run it again to go on after a stop"
    parser = subparsers.add_parser("sweep", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("file", type=Path, metavar="FILE", help="a scenario with a [sweep] table")
    add_run_options(parser)
    add_set_option(parser)
    parser.set_defaults(run=run)


def add_run_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="start a local Dask cluster of N processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="join the Dask scheduler at tcp://HOST:PORT")
    parser.add_argument(
        "--memory-mb",
        type=float,
        default=DEFAULT_MEMORY_MB,
        metavar="MB",
        help="what one batch of draws may take on each device (default: %(default)s)",
    )


def runner_for(arguments: argparse.Namespace) -> Runner:
    return Runner(arguments.workers, arguments.scheduler, arguments.memory_mb)


def run(arguments: argparse.Namespace) -> int:
    sweep = read_sweep(arguments.file, arguments.overrides)
    for remark in sweep.remarks:
        show(f"Check: {remark}", sys.stderr)
    with runner_for(arguments) as runner, progress_bar("Rows") as progress:
        result = runner.run(sweep, arguments.out, progress)
    if len(result.summary) <= _MAX_LINES:
        show(_means_text(result, list(sweep.spec.vary), sweep.spec.objective) + "\n")
    if failed := round(sum(row["failed_share"] * row["draws"] for row in result.summary)):
        show(f"Failed rows: {failed:,}. The status and note columns of results.csv say why.")
    show(f"Rows solved: {result.computed:,}; kept from earlier runs: {result.reused:,}.")
    show(f"Wrote results.csv, summary.csv and the plots to {result.folder}")
    return 0


def _means_text(result: SweepResult, keys: list[str], objective: str) -> str:
    quantity, heading = QUANTITIES[objective], "energy (mJ)" if objective == Objective.ENERGY else "utility"
    excess = QUANTITIES["excess"]
    lines = [[*keys, "method", heading, "95% interval", "no answer"]]
    if is_paired := "excess_mean" in result.summary[0]:
        lines[0] += [f"worse than {REFERENCE_METHOD}", "at the optimum"]
    if has_unserved := any(row["unserved_share_mean"] > 0 for row in result.summary):
        lines[0].append("users not served")
    for row in result.summary:
        mean, low, high = (f"{each:.4g}" for each in quantity.read(row))
        mean += "*" * bool(quantity.partial_count(row))
        figures = ["-" if "nan" in text else text for text in (mean, f"{low} to {high}")]
        lines.append([*(value_text(row[key]) for key in keys), row["method"], *figures, f"{unanswered_share(row):.1%}"])
        if is_paired:
            paired = f"{row['excess_mean']:z.2%}" + "†" * excess.is_unproven(row), f"{row['at_optimum_share']:.1%}"
            lines[-1] += ["-" if "nan" in text else text for text in paired]
        if has_unserved:
            lines[-1].append(f"{row['unserved_share_mean']:.1%}".replace("nan%", "-"))
    notes = caveats(quantity, result.summary, {}, "", "* A mean of only the draws {}")
    notes += [unproven_text({})] * (is_paired and any(map(excess.is_unproven, result.summary)))
    return "\n".join([*table(lines), *(f"  {note}." for note in notes)])
