"""`mvvjax reproduce`: draws the paper's figures."""

import argparse
from typing import Any

from mvvjax.cli.progress import progress_bar
from mvvjax.cli.sweep import add_run_options, runner_for
from mvvjax.cli.terminal import show
from mvvjax.paper.reproduce import reproduce


def register(subparsers: Any) -> None:
    summary = "draw the paper's figures 3 to 5, with the proven optimum; run it again to go on after a stop"
    parser = subparsers.add_parser("reproduce", help=summary, description=f"{summary.capitalize()}.")
    add_run_options(parser)
    parser.add_argument("--quick", action="store_true", help="use fewer draws and fewer points")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    with runner_for(arguments) as runner, progress_bar("Rows") as progress:
        paths = reproduce(arguments.out, arguments.quick, runner, progress)
    show(f"Wrote {', '.join(path.name for path in paths)} to {arguments.out}, with each sweep's tables in a subfolder")
    return 0
