"""A quantity over two keys, with a panel for each method."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mvvjax.plots.look import Look
from mvvjax.plots.marks import Marked, mark_means
from mvvjax.plots.panel import LINEAR_UP_TO, label_places, scale_of
from mvvjax.plots.quantities import PlottedQuantity, SummaryRow
from mvvjax.plots.style import plain_text, plain_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_heat_maps(
    panels: Sequence["Axes"],
    quantity: PlottedQuantity,
    xs: list[Any],
    ys: list[Any],
    rows: Sequence[list[list[SummaryRow]]],
    look: Look,
) -> None:
    """`rows` has, for each panel and each of `ys`, one summary row for each of `xs`."""
    from matplotlib import colors

    means = np.ma.masked_invalid([[[quantity.read(row)[0] for row in line] for line in panel] for panel in rows])
    scale = scale_of(quantity, means.compressed(), look.scale)
    norm = {"log": colors.LogNorm(), "symlog": colors.SymLogNorm(LINEAR_UP_TO)}.get(scale, colors.Normalize())
    norm.autoscale(means.compressed() if means.count() else np.array([0, 1]))
    for axes, own, lines in zip(panels, means, rows, strict=True):
        image = axes.pcolormesh(range(len(xs)), range(len(ys)), own, norm=norm, cmap="viridis", rasterized=True)
        cells = [Marked(x, y, row) for y, line in enumerate(lines) for x, row in enumerate(line)]
        mark_means(axes, quantity, cells, look, with_counts=False)
        label_places(axes.xaxis, xs)
        label_places(axes.yaxis, ys)
    plain_ticks(panels[0].figure.colorbar(image, ax=list(panels), label=plain_text(quantity.label)).ax.yaxis)
