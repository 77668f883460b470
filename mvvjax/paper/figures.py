"""Figs. 3 to 5, with the paper's panels side by side and one row for each path loss."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mvvjax.methods.table import METHODS
from mvvjax.model import checks
from mvvjax.model.errors import InputError
from mvvjax.plots.frame import add_legend, add_title
from mvvjax.plots.key_names import axis_label
from mvvjax.plots.look import Look
from mvvjax.plots.marks import MARK_IN_WORDS
from mvvjax.plots.panel import draw_panel
from mvvjax.plots.quantities import QUANTITIES, caveats
from mvvjax.plots.style import new_figure
from mvvjax.plots.sweep import caption, grouped, save_in_both_formats
from mvvjax.sweeps.presenting import Chosen
from mvvjax.sweeps.tables import SUMMARY_NAME

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Panel(NamedTuple):
    sweep: str
    quantity: str


FIGURES = {
    3: (Panel("fig3", "energy"), Panel("fig3", "seconds")),
    4: (Panel("fig4a", "energy"), Panel("fig4b", "energy"), Panel("fig4c", "energy")),
    5: (Panel("fig5a", "utility"), Panel("fig5b", "utility"), Panel("fig5c", "utility")),
}
SWEEPS = tuple(dict.fromkeys(panel.sweep for panels in FIGURES.values() for panel in panels))

TIMED_SWEEPS = {panel.sweep for panels in FIGURES.values() for panel in panels if panel.quantity == "seconds"}
_PATH_LOSS = "channel.path_loss_db"
_PRINTED_PATH_LOSS_DB = 60
_SUBDIVISIONS = "video.subdivisions"
_LOOK = Look({name: f"{name} ({method.summary})" for name, method in METHODS.items()})


def sweep_folder(folder: Path, name: str, quick: bool) -> Path:
    """A quick run has other axes, so it is another sweep. Kept apart, a full run can follow it in one folder."""
    return folder / (f"{name}-quick" if quick else name)


def finished_run(folder: Path) -> bool | None:
    """Whether the folder's run is a quick one, unless it has a full one too. None if it has neither."""
    for quick in (False, True):
        if all((sweep_folder(folder, name, quick) / SUMMARY_NAME).exists() for name in SWEEPS):
            return quick
    return None


def draw_figures(folder: Path, quick: bool) -> list[Path]:
    figures = ((number, _figure(folder, number, quick)) for number in FIGURES)
    return [path for number, figure in figures for path in save_in_both_formats(figure, folder / f"fig{number}")]


def plot_paper(folder: str | os.PathLike[str], number: int) -> "Figure":
    """Draws one of the paper's figures from what `mvvjax reproduce` stored, and writes nothing.

    Args:
        folder: The `--out` of that command.
        number: 3, 4 or 5.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: For another number, or a folder with no finished run.
    """
    path, number = checks.path("folder", folder), checks.whole_number("number", number, min(FIGURES), max(FIGURES))
    if (quick := finished_run(path)) is None:
        raise InputError(f"{path}: holds no finished run of `mvvjax reproduce`")
    return _figure(path, number, quick)


def _figure(folder: Path, number: int, quick: bool) -> "Figure":
    panels = FIGURES[number]
    figure = new_figure(max(3.7 * len(panels), 10), 6.8)
    everything, notes = [], []
    for column, panel in enumerate(panels):
        spec, summary = (chosen := Chosen(sweep_folder(folder, panel.sweep, quick))).spec, chosen.summary
        everything += summary
        notes += caveats(QUANTITIES[panel.quantity], summary, {}, "", MARK_IN_WORDS)
        x_key, losses_db = next(iter(spec.vary)), spec.vary[_PATH_LOSS]
        xs = [1 / value for value in spec.vary[x_key]] if x_key == _SUBDIVISIONS else spec.vary[x_key]
        for row, by_method in enumerate(grouped(summary, [_PATH_LOSS]).values()):
            axes = figure.add_subplot(len(losses_db), len(panels), row * len(panels) + column + 1)
            draw_panel(axes, QUANTITIES[panel.quantity], xs, by_method, _LOOK)
            axes.set_xlabel("View spacing 1/Q" if x_key == _SUBDIVISIONS else axis_label(x_key))
            printed = ", as printed" if losses_db[row] == _PRINTED_PATH_LOSS_DB else ""
            axes.set_title(f"({'abc'[column]}) path loss {losses_db[row]} dB{printed}", size="medium")
    add_title(figure, _LOOK, [f"Fig. {number}", caption(everything)], list(dict.fromkeys(notes)))
    add_legend(figure)
    return figure
