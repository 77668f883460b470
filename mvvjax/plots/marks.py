"""Marks on the means that would otherwise mislead."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mvvjax.plots.look import Look
from mvvjax.plots.quantities import PlottedQuantity, SummaryRow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARK_IN_WORDS = "Grey disc and count: a mean of only the draws {}"
# Of the axes' height.
_TEXT_SHARE = 0.07


class Marked(NamedTuple):
    x: float
    y: float
    row: SummaryRow


def mark_means(axes: "Axes", quantity: PlottedQuantity, means: list[Marked], look: Look, with_counts: bool) -> None:
    """A disc behind each that leaves draws out, and a dagger beside each whose reference is not proven."""
    means = [each for each in means if np.isfinite(each.y)]
    size = (14 if with_counts else 5) * look.stroke
    if partial := [each[:2] for each in means if quantity.partial_count(each.row)]:
        xs, ys = np.transpose(partial)
        axes.scatter(xs, ys, s=size**2, color="0.8", linewidth=0, zorder=1.5, clip_on=False)
    for group in _touching(axes, means) if with_counts else ([each] for each in means):
        counts = dict.fromkeys(quantity.partial_count(each.row) * with_counts for each in group)
        text = ", ".join(f"{count:,}" for count in counts if count)
        if text := text + "†" * any(quantity.is_unproven(each.row) for each in group):
            shift = 0.4 * size, 0.4 * size
            axes.annotate(text, group[0][:2], shift, textcoords="offset points", size="small", annotation_clip=False)


def _touching(axes: "Axes", means: list[Marked]) -> list[list[Marked]]:
    """Those whose texts would overlap, each from the top down."""
    scaled, groups = axes.yaxis.get_transform().transform, list[list[Marked]]()
    gap = _TEXT_SHARE * np.ptp(scaled(np.array(axes.get_ylim())))
    for each in sorted(means, key=lambda each: (each.x, -each.y)):
        first = groups[-1][0] if groups else None
        if first and first.x == each.x and np.ptp(scaled(np.array([first.y, each.y]))) < gap:
            groups[-1].append(each)
        else:
            groups.append([each])
    return groups
