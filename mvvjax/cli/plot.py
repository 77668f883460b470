"""`mvvjax plot`: draws a folder's figures and tables without solving."""

import argparse
from pathlib import Path
from typing import Any

from mvvjax.cli.options import check_outputs, override_of
from mvvjax.cli.terminal import show
from mvvjax.io.atomic import atomic_write
from mvvjax.model.errors import InputError
from mvvjax.paper.figures import SWEEPS, draw_figures, finished_run, sweep_folder
from mvvjax.plots.look import PRINTED_WIDTHS_IN, SCALES, look_of
from mvvjax.plots.quantities import QUANTITIES
from mvvjax.plots.style import plot_format, save_figure
from mvvjax.plots.sweep import draw_plots, save_in_both_formats
from mvvjax.sweeps.presenting import Chosen
from mvvjax.sweeps.store import TABLE_NAMES
from mvvjax.sweeps.values import OWN

_OF_A_FIGURE = ("x", "distribution", "scale", "size", "out")
_CHOICES = ("quantity", "at", "methods", "labels", "draws", "table", *_OF_A_FIGURE)


def register(subparsers: Any) -> None:
    summary = "draw the figures and tables of a sweep, or the paper's figures, without solving"
    usage = "With no option it redraws the folder's plots. With any, it makes the one figure or table that they choose."
    parser = subparsers.add_parser("plot", help=summary, description=f"{summary.capitalize()}. {usage}")
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the --out of `mvvjax sweep` or `mvvjax reproduce`")
    add("--quantity", type=str.lower, metavar="Q", help=f"one of {', '.join(QUANTITIES)}; default: the objective")
    add("--x", metavar="KEY", help="the varied key along the horizontal axis")
    add("--at", type=override_of, action="append", metavar="KEY=VALUE", help="hold a varied key; can be repeated")
    add("--methods", nargs="+", action="extend", metavar="M", help="the methods to show, in this order")
    add("--label", dest="labels", action="append", metavar="M=TEXT", help="rename a method; can be repeated")
    add(
        "--draws",
        type=str.lower,
        metavar="D",
        help="own: the draws that each method answers (the default); common: those that all the shown methods answer "
        "at that point; throughout: those that they answer at every shown point",
    )
    add("--distribution", action="store_true", default=None, help="draw the CDF over the draws, in place of means")
    add("--scale", type=str.lower, metavar="S", help=f"{' or '.join(SCALES)}, for the quantity's axis")
    add("--size", metavar="SIZE", help=f"{' or '.join(PRINTED_WIDTHS_IN)} for one or two columns, or inches, as in 5x3")
    add("--out", metavar="F.pdf", help="the figure's file; default: figure.png and figure.pdf in DIR")
    add("--table", metavar="T.tex", help="write the means as a LaTeX table")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    folder, given = arguments.folder, {name for name in _CHOICES if getattr(arguments, name) is not None}
    if (quick := finished_run(folder)) is not None:
        if given:
            raise InputError(
                f"{folder}: to choose a figure, give one sweep, as {sweep_folder(folder, SWEEPS[0], quick)}"
            )
        show(f"Wrote {', '.join(path.name for path in draw_figures(folder, quick))} to {folder}")
        return 0
    if arguments.out is not None:
        plot_format(arguments.out)
    check_outputs([arguments.out, arguments.table], [folder / name for name in TABLE_NAMES])
    chosen = Chosen(folder, arguments.methods, dict(arguments.at or ()), arguments.draws or OWN)
    if (stored := int(sum(row["draws"] for row in chosen.summary))) < (rows := chosen.spec.draws * len(chosen.summary)):
        show(f"The folder has {stored:,} of {rows:,} rows; run the sweep again to finish it.")
    if given:
        wants_figure = arguments.table is None or not given.isdisjoint(_OF_A_FIGURE)
        show(f"Wrote {', '.join(map(str, _write_chosen(chosen, arguments, wants_figure)))}")
    else:
        paths = draw_plots(folder, chosen.spec.objective, chosen.vary, chosen.summary)
        show(f"Wrote {', '.join(path.name for path in paths)} to {folder}")
    return 0


def _write_chosen(chosen: Chosen, arguments: argparse.Namespace, wants_figure: bool) -> list[Path]:
    """Nothing is written until both are made."""
    labels = dict(_label_of(words, chosen.spec.methods) for words in arguments.labels or ())
    look, quantity, paths = look_of(labels, arguments.scale, arguments.size), arguments.quantity, []
    table = None if arguments.table is None else chosen.table(quantity, look)
    if wants_figure:
        figure = chosen.figure(quantity, look, arguments.x, bool(arguments.distribution))
        if arguments.out is None:
            paths += save_in_both_formats(figure, arguments.folder / "figure")
        else:
            save_figure(figure, arguments.out)
            paths.append(Path(arguments.out))
    if table is not None:
        with atomic_write(arguments.table) as file:
            file.write(table.encode())
        paths.append(Path(arguments.table))
    return paths


def _label_of(words: str, methods: list[str]) -> tuple[str, str]:
    """Both a method's name and its label may hold an equals sign."""
    if "=" not in words:
        raise InputError(f"--label: {words!r} must be METHOD=TEXT, such as '{methods[0]}=Proposed'")
    name = max((each for each in methods if words.startswith(f"{each}=")), key=len, default=words.split("=")[0])
    return name, words[len(name) + 1 :]
