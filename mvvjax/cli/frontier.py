"""`mvvjax frontier`: the best utility at each server budget."""

import argparse
import csv
import io
import json
import sys
from typing import Any

import numpy as np

import mvvjax
from mvvjax.cli.options import add_draw_options, add_set_option, open_scenario
from mvvjax.cli.progress import status_line
from mvvjax.cli.terminal import show
from mvvjax.io.atomic import atomic_write
from mvvjax.io.report import SAMPLE_ONLY, table, views_text
from mvvjax.io.scenario.file import naming
from mvvjax.io.units import energy_text
from mvvjax.model.choices import view_lists
from mvvjax.model.errors import named_users
from mvvjax.model.grid import ViewGrid
from mvvjax.model.remarks import unit_remarks
from mvvjax.model.scenario import link_in
from mvvjax.model.solution import Frontier
from mvvjax.plots.frontier import frontier_figure
from mvvjax.plots.style import save_figure
from mvvjax.shapes import UserByView


def register(subparsers: Any) -> None:
    summary = "find the best utility at each server budget"
    parser = subparsers.add_parser("frontier", help=summary, description=f"{summary.capitalize()}, as CSV.")
    parser.add_argument("file", metavar="FILE", help="a scenario file")
    add_set_option(parser)
    add_draw_options(parser)
    parser.add_argument("--out", metavar="F.csv", help="write the CSV here, and print a table in its place")
    parser.add_argument("--plot", metavar="P.png", help="draw the utility against the budget")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    scenario, source, _ = open_scenario(arguments, [arguments.plot], arguments.out)
    with naming(arguments.file), status_line("Searching") as progress:
        frontier = mvvjax.frontier(scenario, progress=progress)
    if arguments.out:
        with atomic_write(arguments.out) as file:
            file.write(_csv(frontier, scenario.grid).encode())
    if arguments.plot:
        save_figure(frontier_figure(scenario, frontier), arguments.plot)
    show(_summary(frontier, scenario.grid) if arguments.out else _csv(frontier, scenario.grid).rstrip())

    link = link_in(scenario)
    under_limit = f" under {link.limit_keys}" if link.limit.is_bounded else ""
    caveats = {
        SAMPLE_ONLY: scenario.channel.sampled,
        "The search stopped early, so better corners may exist; raise solver.time_limit_s.": not frontier.proven,
        f"No valid answer was found at any server budget{under_limit}.": not len(frontier.utility),
    }
    for line in (*source.notes, *unit_remarks(scenario), *(caveat for caveat, applies in caveats.items() if applies)):
        show(line, sys.stderr)
    return 0 if len(frontier.utility) else 1


def _csv(frontier: Frontier, grid: ViewGrid) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["server_j", "utility", "views_sent", "proven", "selection"])
    for server_j, utility, y in zip(frontier.server_j, frontier.utility, frontier.y, strict=True):
        # The budget keeps every digit: rounded down, it would no longer reach this utility.
        row = [float(server_j), f"{utility:.12g}", y.any(axis=0).sum(), json.dumps(bool(frontier.proven))]
        writer.writerow([*row, json.dumps(view_lists(y, grid))])
    return text.getvalue()


def _summary(frontier: Frontier, grid: ViewGrid) -> str:
    rows = [
        (energy_text(server_j), f"{utility:.6g}", views_text(grid.views[y.any(axis=0)]) or "none", _unserved(y))
        for server_j, utility, y in zip(frontier.server_j, frontier.utility, frontier.y, strict=True)
    ]
    columns = 3 if frontier.y.any(axis=2).all() else 4
    return "\n".join(
        table([row[:columns] for row in (("server budget", "utility", "views sent", "not served"), *rows)])
    )


def _unserved(y: UserByView) -> str:
    users = np.flatnonzero(~y.any(axis=1))
    return named_users(users) if len(users) else ""
