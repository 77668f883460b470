"""`mvvjax plot`: redraws a folder's plots without solving."""

import argparse
from pathlib import Path
from typing import Any

from mvvjax.cli.terminal import show
from mvvjax.paper.figures import redraw_figures
from mvvjax.plots.sweep import draw_plots
from mvvjax.sweeps.store import stored_summary


def register(subparsers: Any) -> None:
    summary = "redraw the plots of a sweep or of the paper's figures, without solving"
    parser = subparsers.add_parser("plot", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("folder", type=Path, metavar="DIR", help="the --out of `mvvjax sweep` or `mvvjax reproduce`")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    folder = arguments.folder
    paths = redraw_figures(folder)
    if not paths:
        spec, summary = stored_summary(folder)
        paths = draw_plots(folder, spec.objective, spec.vary, summary)
        if (stored := int(sum(row["draws"] for row in summary))) < spec.rows:
            show(f"The folder has {stored:,} of {spec.rows:,} rows; run the sweep again to finish it.")
    show(f"Wrote {', '.join(path.name for path in paths)} to {folder}")
    return 0
