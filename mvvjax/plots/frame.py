"""What surrounds a sweep's curves: the panels, the legend and the title."""

import math
from typing import TYPE_CHECKING

from mvvjax.plots.look import PRINTED_WIDTHS_IN, Look
from mvvjax.plots.style import new_figure, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 6


def new_panels(titles: list[str], look: Look) -> tuple["Figure", list["Axes"]]:
    columns = len(titles) if len(titles) <= 3 else 2 if len(titles) == 4 else 3
    if look.width_in is not None and look.width_in < 1.5 * min(PRINTED_WIDTHS_IN.values()):
        columns = 1 if len(titles) <= 3 else 2
    rows = math.ceil(len(titles) / columns)
    height_in = 0.9 + 1.8 * rows if look.is_for_print else 1.2 + 3.2 * rows
    figure = new_figure(
        look.width_in or max(4 * columns, 6.4), look.height_in or height_in, 300 if look.is_for_print else 150
    )
    panels = list(figure.subplots(rows, columns, sharey=True, squeeze=False).flat)
    for axes in panels[len(titles) :]:
        axes.remove()
    for axes, title in zip(panels, titles, strict=False):
        axes.set_title(title, size="medium")
    return figure, panels[: len(titles)]


def label_x(panels: list["Axes"], label: str) -> None:
    """Labels every x axis, and keeps the y label only on the first panel of each row."""
    for axes in panels:
        axes.set_xlabel(label)
        if axes.get_subplotspec().colspan.start:  # type: ignore[union-attr]
            axes.set_ylabel("")


def add_legend(figure: "Figure", title: str | None = None) -> None:
    """One legend under all the panels, in as many columns as fit."""
    lines, names = figure.axes[0].get_legend_handles_labels()
    for columns in range(min(len(names), 6), 0, -1):
        legend = figure.legend(
            lines,
            names,
            loc="outside lower center",
            ncols=math.ceil(len(names) / math.ceil(len(names) / columns)),
            title=title,
            frameon=False,
            handlelength=3.5,
            columnspacing=1,
        )
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()


def add_title(figure: "Figure", look: Look, heading: list[str], caveats: list[str]) -> None:
    """In print, the author's own caption takes the heading's place."""
    lines = [". ".join(heading)] * (not look.is_for_print) + [plain_text(each) for each in caveats]
    if lines:
        figure.suptitle("\n".join(lines), size="small" if look.is_for_print else "medium", wrap=True)
