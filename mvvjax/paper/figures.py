"""Figs. 3 to 5, with the paper's panels side by side and one row for each path loss."""

from pathlib import Path
from typing import NamedTuple

from mvvjax.methods.table import METHODS
from mvvjax.plots.key_names import axis_label
from mvvjax.plots.panel import QUANTITIES, add_legend, draw_panel
from mvvjax.plots.style import new_figure
from mvvjax.plots.sweep import caption, grouped, save_in_both_formats
from mvvjax.sweeps.store import stored_summary
from mvvjax.sweeps.tables import SUMMARY_NAME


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
_METHOD_LABELS = {name: f"{name} ({method.summary})" for name, method in METHODS.items()}


def sweep_folder(folder: Path, name: str, quick: bool) -> Path:
    """A quick run has other axes, so it is another sweep. Kept apart, a full run can follow it in one folder."""
    return folder / (f"{name}-quick" if quick else name)


def redraw_figures(folder: Path) -> list[Path]:
    """Draws from the full run if the folder has one, or else from the quick one. Without either, draws nothing."""
    for quick in (False, True):
        if all((sweep_folder(folder, name, quick) / SUMMARY_NAME).exists() for name in SWEEPS):
            return draw_figures(folder, quick)
    return []


def draw_figures(folder: Path, quick: bool) -> list[Path]:
    return [path for number in FIGURES for path in _draw_figure(folder, number, quick)]


def _draw_figure(folder: Path, number: int, quick: bool) -> list[Path]:
    panels = FIGURES[number]
    figure = new_figure(max(3.7 * len(panels), 10), 6.8)
    everything = []
    for column, panel in enumerate(panels):
        spec, summary = stored_summary(sweep_folder(folder, panel.sweep, quick))
        everything += summary
        x_key, losses_db = next(iter(spec.vary)), spec.vary[_PATH_LOSS]
        xs = [1 / value for value in spec.vary[x_key]] if x_key == _SUBDIVISIONS else spec.vary[x_key]
        for row, by_method in enumerate(grouped(summary, [_PATH_LOSS]).values()):
            axes = figure.add_subplot(len(losses_db), len(panels), row * len(panels) + column + 1)
            draw_panel(axes, QUANTITIES[panel.quantity], xs, by_method)
            axes.set_xlabel("View spacing 1/Q" if x_key == _SUBDIVISIONS else axis_label(x_key))
            printed = ", as printed" if losses_db[row] == _PRINTED_PATH_LOSS_DB else ""
            axes.set_title(f"({'abc'[column]}) path loss {losses_db[row]} dB{printed}", size="medium")
    figure.suptitle(f"Fig. {number}. {caption(everything)}")
    add_legend(figure, _METHOD_LABELS)
    return save_in_both_formats(figure, folder / f"fig{number}")
