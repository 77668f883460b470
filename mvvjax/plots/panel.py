"""One set of axes: a quantity against one key, with a curve for each method."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mvvjax.plots.key_names import is_number, short_label, value_label
from mvvjax.plots.lines import Line, lines_of
from mvvjax.plots.look import Look
from mvvjax.plots.marks import Marked, mark_means
from mvvjax.plots.quantities import PlottedQuantity, SummaryRow
from mvvjax.plots.style import plain_text, plain_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# An axis is logarithmic once its values span this ratio.
_LOG_RATIO = 20
_LOG_RATIO_X = 100
# One that was asked for needs room for a few ticks.
_LEAST_LOG_RATIO = 3
# An excess can be 0, so its axis is linear up to this many percent.
LINEAR_UP_TO = 0.1
_MAX_TICKS, _MAX_MARKERS = 12, 25


def scale_of(quantity: PlottedQuantity, means: np.ndarray, chosen: str | None) -> str:
    if chosen == "linear":
        return chosen
    if chosen:
        return "symlog" if quantity.wide_scale == "symlog" or not (means > 0).all() or not means.size else chosen
    is_wide = _spans(np.maximum(means, LINEAR_UP_TO) if quantity.wide_scale == "symlog" else means, _LOG_RATIO)
    return quantity.wide_scale if is_wide else "linear"


def scale_options(scale: str) -> dict[str, Any]:
    return {"linthresh": LINEAR_UP_TO, "linscale": 0.5} if scale == "symlog" else {}


def draw_panel(
    axes: "Axes",
    quantity: PlottedQuantity,
    xs: Sequence[Any],
    rows: dict[str, list[SummaryRow]],
    look: Look,
    among: Sequence[SummaryRow] = (),
    lines: dict[str, Line] | None = None,
) -> None:
    """`rows` has, for each curve, one summary row for each of `xs`. The y axis has room for those of `among` too.

    Without `lines`, the curves are methods.
    """
    is_numeric = all(map(is_number, xs))
    places = np.array(xs, dtype=float) if is_numeric else np.arange(len(xs))
    order = np.argsort(places)
    every = np.array([quantity.read(row) for row in itertools.chain(among, *rows.values())])
    means = every[np.isfinite(every[:, 0]), 0]
    scale = scale_of(quantity, means, look.scale)
    # An interval can reach below zero, and a log axis cannot.
    least = means.min() / 2 if scale == "log" else -np.inf if (means < -LINEAR_UP_TO).any() else means.min(initial=0)
    lines, marked = lines or lines_of(list(rows)), []
    for rank, (name, own) in enumerate(rows.items()):
        curve = np.array([quantity.read(row) for row in own])[order].T
        mean, low, high = np.where(np.isfinite(curve), np.maximum(curve, least), np.nan)
        style, is_dense = lines[name].style(look.stroke), len(xs) > _MAX_MARKERS
        x = places[order] + (0 if is_numeric else 0.5 * ((rank + 0.5) / len(rows) - 0.5))
        colour, style["linestyle"] = style["color"], style["linestyle"] if is_numeric else "none"
        if is_dense and is_numeric:
            style["markevery"] = math.ceil(len(xs) / _MAX_TICKS)
            axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        else:
            axes.vlines(x, low, high, color=colour, linewidth=look.stroke)
        axes.plot(x, mean, label=short_label(look.label_of(name), 60), clip_on=False, **style)
        marked += [Marked(*each) for each in zip(x, mean, (own[place] for place in order), strict=True)]
    if scale == "log" and not _spans(means, _LEAST_LOG_RATIO):
        axes.set_ylim(least, 2 * means.max())
    axes.set_yscale(scale, **scale_options(scale))
    if scale != "log" and least > -np.inf:
        most = max(every[np.isfinite(every)].max(initial=0), LINEAR_UP_TO * (quantity.wide_scale == "symlog"))
        axes.set_ylim(0, (1.08 if scale == "linear" else 1.5) * most or 1)
    mark_means(axes, quantity, marked, look, with_counts=len(xs) <= _MAX_TICKS)
    plain_ticks(axes.yaxis)
    _mark_x_axis(axes, xs, places, is_numeric)
    axes.set_ylabel(plain_text(quantity.label))
    axes.grid(color="0.9", linewidth=0.6)


def _spans(values: np.ndarray, ratio: float) -> bool:
    return values.size > 0 and values.min() > 0 and values.max() >= ratio * values.min()


def _mark_x_axis(axes: "Axes", xs: Sequence[Any], places: np.ndarray, is_numeric: bool) -> None:
    if not is_numeric:
        label_places(axes.xaxis, xs)
        axes.set_xlim(-0.5, len(xs) - 0.5)
        return
    if _spans(places, _LOG_RATIO_X) and np.median(places) < places.max() / 4:
        axes.set_xscale("log")
    elif all(isinstance(x, int) for x in xs):
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    plain_ticks(axes.xaxis)


def label_places(axis: "Axis", values: Sequence[Any]) -> None:
    """For values that stand at 0, 1, 2 and so on."""
    every = math.ceil(len(values) / _MAX_TICKS)
    labels = [short_label(value_label(value), 60) for value in values[::every]]
    is_crowded = axis.axis_name == "x" and sum(map(len, labels)) > 36  # type: ignore[attr-defined]
    slant: dict[str, Any] = {"rotation": 20, "ha": "right", "size": "small"} if is_crowded else {}
    axis.set_ticks(range(0, len(values), every), labels, **slant)
