"""A quantity over two keys, with a panel for each method."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mvvjax.plots.panel import LINEAR_UP_TO, PlottedQuantity, SummaryRow, label_places, scale_of
from mvvjax.plots.style import plain_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_heat_maps(
    panels: Sequence["Axes"],
    quantity: PlottedQuantity,
    xs: list[Any],
    ys: list[Any],
    rows: Sequence[list[list[SummaryRow]]],
) -> None:
    """`rows` has, for each panel and each of `ys`, one summary row for each of `xs`."""
    from matplotlib import colors

    means = np.ma.masked_invalid([[[quantity.read(row)[0] for row in line] for line in panel] for panel in rows])
    scale = scale_of(quantity, means.compressed())
    norm = {"log": colors.LogNorm(), "symlog": colors.SymLogNorm(LINEAR_UP_TO)}.get(scale, colors.Normalize())
    norm.autoscale(means.compressed() if means.count() else np.array([0, 1]))
    for axes, own in zip(panels, means, strict=True):
        image = axes.pcolormesh(range(len(xs)), range(len(ys)), own, norm=norm, cmap="viridis", rasterized=True)
        label_places(axes.xaxis, xs)
        label_places(axes.yaxis, ys)
    plain_ticks(panels[0].figure.colorbar(image, ax=list(panels), label=quantity.label).ax.yaxis)
