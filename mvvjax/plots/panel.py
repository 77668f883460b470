"""One set of axes: a quantity against one key, with a curve for each method."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mvvjax.io.text import value_text
from mvvjax.methods import METHODS, Line
from mvvjax.plots.style import PALETTE, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Quantity(NamedTuple):
    label: str
    read: Callable[[dict[str, Any]], tuple[float, float, float]]  # a summary row's mean, low and high
    may_be_log: bool


def _estimate(name: str, scale: float) -> Callable[[dict[str, Any]], tuple[float, float, float]]:
    return lambda row: (scale * row[f"{name}_mean"], scale * row[f"{name}_low"], scale * row[f"{name}_high"])


def unanswered_share(row: dict[str, Any]) -> float:
    return row["infeasible_share"] + row["not_found_share"] + row["failed_share"]


QUANTITIES = {
    "energy": Quantity("Energy a slot (mJ)", _estimate("energy_j", 1e3), True),
    "utility": Quantity("Total utility", _estimate("utility", 1), False),
    "seconds": Quantity("Time a draw (s)", _estimate("seconds", 1), True),
    "unanswered": Quantity(
        "Draws with no answer (%)", lambda row: (100 * unanswered_share(row), np.nan, np.nan), False
    ),
}

# For methods that the table gives no line, such as a user's own. They take these in turn.
_SPARE_COLOURS, _SPARE_MARKERS = ("wine", "teal", "olive", "indigo", "sand"), "*hP<>8d"
# An axis is logarithmic once its values span this ratio.
_LOG_RATIO = 20
_LOG_RATIO_X = 100
_MAX_TICKS = 12


def draw_panel(axes: "Axes", quantity: Quantity, xs: Sequence[Any], rows: dict[str, list[dict[str, Any]]]) -> None:
    """`rows` has, for each method, one summary row for each of `xs`."""
    is_numeric = all(isinstance(x, int | float) and not isinstance(x, bool) for x in xs)
    places = np.array(xs, dtype=float) if is_numeric else np.arange(len(xs))
    order = np.argsort(places)
    curves = {method: np.array([quantity.read(row) for row in own])[order].T for method, own in rows.items()}
    means = np.concatenate([curve[0] for curve in curves.values()])
    is_log = quantity.may_be_log and _spans(means[np.isfinite(means)], _LOG_RATIO)
    for rank, (method, curve) in enumerate(curves.items()):
        mean, low, high = np.where(np.isfinite(curve), curve, np.nan)
        name, marker, size, dashes = _line(method, list(curves))
        colour = PALETTE[name]
        x = places[order] + (0 if is_numeric else 0.5 * ((rank + 0.5) / len(curves) - 0.5))
        style: dict[str, Any] = {"marker": marker, "markersize": size, "linestyle": dashes if is_numeric else "none"}
        axes.plot(
            x,
            mean,
            color=colour,
            markerfacecolor="none",
            linewidth=1.3,
            label=plain_text(method),
            clip_on=False,
            **style,
        )
        if is_log:
            low = np.maximum(low, np.nanmin(means) / 2)  # an interval can reach below zero, and a log axis cannot
        axes.vlines(x, low, high, color=colour, linewidth=1)
    if is_log:
        axes.set_yscale("log")
    elif not (means < 0).any():
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    _mark_x_axis(axes, xs, places, is_numeric)
    axes.set_ylabel(quantity.label)
    axes.grid(color="0.9", linewidth=0.6)


def _line(method: str, methods: list[str]) -> Line:
    lines = {name: entry.line for name, entry in METHODS.items() if entry.line}
    if method in lines:
        return lines[method]
    place = [name for name in methods if name not in lines].index(method)
    return Line(
        _SPARE_COLOURS[place % len(_SPARE_COLOURS)], _SPARE_MARKERS[place % len(_SPARE_MARKERS)], 11, (0, (4, 1))
    )


def add_legend(figure: "Figure", labels: dict[str, str] | None = None) -> None:
    """One legend under all the panels."""
    lines, methods = figure.axes[0].get_legend_handles_labels()
    names = [(labels or {}).get(method, method) for method in methods]
    figure.legend(lines, names, loc="outside lower center", ncols=min(len(names), 4), frameon=False, handlelength=3.5)


def _spans(values: np.ndarray, ratio: float) -> bool:
    return values.size > 0 and values.min() > 0 and values.max() >= ratio * values.min()


def _mark_x_axis(axes: "Axes", xs: Sequence[Any], places: np.ndarray, is_numeric: bool) -> None:
    if not is_numeric:
        every = math.ceil(len(xs) / _MAX_TICKS)
        labels = [short_label(value_text(x), 60) for x in xs[::every]]
        slant: dict[str, Any] = {"rotation": 20, "ha": "right", "size": "small"} if sum(map(len, labels)) > 36 else {}
        axes.set_xticks(places[::every], labels, **slant)
        axes.set_xlim(-0.5, len(xs) - 0.5)
    elif _spans(places, _LOG_RATIO_X):
        axes.set_xscale("log")
    elif all(isinstance(x, int) for x in xs):
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def short_label(text: str, width: int) -> str:
    text = text.replace('"', "")
    return plain_text(text if len(text) <= width else f"{text[: width - 3]}...")
