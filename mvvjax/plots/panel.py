"""One set of axes: a quantity against one key, with a curve for each method."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mvvjax.io.text import value_text
from mvvjax.methods.table import REFERENCE_METHOD
from mvvjax.plots.key_names import is_number, short_label
from mvvjax.plots.lines import METHOD_LINES, Line
from mvvjax.plots.style import PALETTE, plain_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

SummaryRow = dict[str, Any]


class PlottedQuantity(NamedTuple):
    label: str
    read: Callable[[SummaryRow], tuple[float, float, float]]  # the mean, low and high
    wide_scale: str = "linear"  # for values that span a wide range


def _estimate(name: str, scale: float) -> Callable[[dict[str, Any]], tuple[float, float, float]]:
    return lambda row: (scale * row[f"{name}_mean"], scale * row[f"{name}_low"], scale * row[f"{name}_high"])


def unanswered_share(row: dict[str, Any]) -> float:
    return row["infeasible_share"] + row["not_found_share"] + row["failed_share"]


QUANTITIES = {
    "energy": PlottedQuantity("Energy per slot (mJ)", _estimate("energy_j", 1e3), "log"),
    "utility": PlottedQuantity("Total utility", _estimate("utility", 1)),
    "seconds": PlottedQuantity("Time per draw (s)", _estimate("seconds", 1), "log"),
    "unanswered": PlottedQuantity(
        "Draws with no answer (%)", lambda row: (100 * unanswered_share(row), np.nan, np.nan)
    ),
    "excess": PlottedQuantity(f"Energy above {REFERENCE_METHOD} (%)", _estimate("excess", 100), "symlog"),
}

# For methods that have no line, such as a user's own. They take these in turn.
_SPARE_COLOURS, _SPARE_MARKERS = ("teal", "olive", "indigo", "sand"), "hP<>8d"
# An axis is logarithmic once its values span this ratio.
_LOG_RATIO = 20
_LOG_RATIO_X = 100
# An excess can be 0, so its axis is linear up to this many percent.
LINEAR_UP_TO = 0.1
_MAX_TICKS, _MAX_MARKERS = 12, 25


def scale_of(quantity: PlottedQuantity, means: np.ndarray) -> str:
    is_wide = _spans(np.maximum(means, LINEAR_UP_TO) if quantity.wide_scale == "symlog" else means, _LOG_RATIO)
    return quantity.wide_scale if is_wide else "linear"


def draw_panel(
    axes: "Axes",
    quantity: PlottedQuantity,
    xs: Sequence[Any],
    rows: dict[str, list[SummaryRow]],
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
    scale = scale_of(quantity, means)
    # An interval can reach below zero, and a log axis cannot.
    least = means.min() / 2 if scale == "log" else -np.inf if (means < -LINEAR_UP_TO).any() else means.min(initial=0)
    for rank, (name, own) in enumerate(rows.items()):
        curve = np.array([quantity.read(row) for row in own])[order].T
        mean, low, high = np.where(np.isfinite(curve), np.maximum(curve, least), np.nan)
        shade, marker, size, dashes = lines[name] if lines else _line(name, list(rows))
        colour, is_dense = PALETTE.get(shade, shade), len(xs) > _MAX_MARKERS
        x = places[order] + (0 if is_numeric else 0.5 * ((rank + 0.5) / len(rows) - 0.5))
        style: dict[str, Any] = {"marker": marker, "markersize": size, "linestyle": dashes if is_numeric else "none"}
        if is_dense and is_numeric:
            style["markevery"] = math.ceil(len(xs) / _MAX_TICKS)
            axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        else:
            axes.vlines(x, low, high, color=colour, linewidth=1)
        label = short_label(name, 60)
        axes.plot(x, mean, color=colour, markerfacecolor="none", linewidth=1.3, label=label, clip_on=False, **style)
    axes.set_yscale(scale, **({"linthresh": LINEAR_UP_TO, "linscale": 0.5} if scale == "symlog" else {}))
    if scale != "log" and least > -np.inf:
        most = max(every[np.isfinite(every)].max(initial=0), LINEAR_UP_TO * (quantity.wide_scale == "symlog"))
        axes.set_ylim(0, (1.08 if scale == "linear" else 1.5) * most or 1)
    plain_ticks(axes.yaxis)
    _mark_x_axis(axes, xs, places, is_numeric)
    axes.set_ylabel(quantity.label)
    axes.grid(color="0.9", linewidth=0.6)


def _line(method: str, methods: list[str]) -> Line:
    if method in METHOD_LINES:
        return METHOD_LINES[method]
    place = [name for name in methods if name not in METHOD_LINES].index(method)
    return Line(
        _SPARE_COLOURS[place % len(_SPARE_COLOURS)], _SPARE_MARKERS[place % len(_SPARE_MARKERS)], 11, (0, (4, 1))
    )


def add_legend(figure: "Figure", labels: dict[str, str] | None = None, title: str | None = None) -> None:
    """One legend under all the panels."""
    lines, methods = figure.axes[0].get_legend_handles_labels()
    names = [(labels or {}).get(method, method) for method in methods]
    figure.legend(
        lines,
        names,
        loc="outside lower center",
        ncols=min(len(names), 5 if title else 4),
        title=title,
        frameon=False,
        handlelength=3.5,
    )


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
    labels = [short_label(value_text(value), 60) for value in values[::every]]
    is_crowded = axis.axis_name == "x" and sum(map(len, labels)) > 36  # type: ignore[attr-defined]
    slant: dict[str, Any] = {"rotation": 20, "ha": "right", "size": "small"} if is_crowded else {}
    axis.set_ticks(range(0, len(values), every), labels, **slant)
