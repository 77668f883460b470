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
    from matplotlib.patheffects import withStroke

    outline = [withStroke(linewidth=2, foreground="white")]
    means = [each for each in means if np.isfinite(each.y)]
    last_x = max((each.x for each in means), default=0)
    size = (14 if with_counts else 8) * look.stroke
    if partial := [each[:2] for each in means if quantity.partial_count(each.row)]:
        xs, ys = np.transpose(partial)
        axes.scatter(
            xs, ys, s=size**2, color="0.8" if with_counts else "0.55", ec="white", lw=0.4, zorder=1.5, clip_on=False
        )
    for group in _touching(axes, means) if with_counts else ([each] for each in means):
        counts = dict.fromkeys(quantity.partial_count(each.row) * with_counts for each in group)
        text = ", ".join(f"{count:,}" for count in counts if count)
        if text := text + "†" * any(quantity.is_unproven(each.row) for each in group):
            # Inwards at the right end, where there is no room.
            is_last = group[0].x == last_x
            shift = 0.4 * size * (-1 if is_last else 1), 0.4 * size
            note = axes.annotate(text, group[0][:2], shift, textcoords="offset points", annotation_clip=False)
            note.set(ha="right" if is_last else "left", size="small", path_effects=outline)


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
