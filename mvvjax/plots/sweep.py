"""A sweep's plots: each quantity against the first key that varies.

If the other keys have few values, each has a panel, with a curve for each method. Otherwise each method has a panel,
and those values are its curves or the rows of a heat map.
"""

import itertools
import math
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mvvjax.io.text import value_text
from mvvjax.methods.table import REFERENCE_METHOD
from mvvjax.model.objective import Objective
from mvvjax.plots.heat_map import draw_heat_maps
from mvvjax.plots.key_names import axis_label, in_units, is_number, setting_label, short_label
from mvvjax.plots.lines import Line
from mvvjax.plots.panel import QUANTITIES, PlottedQuantity, SummaryRow, add_legend, draw_panel, unanswered_share
from mvvjax.plots.style import new_figure, save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = ("png", "pdf")
PLOT_NAMES = tuple(f"{name}.{ending}" for name, ending in itertools.product(QUANTITIES, _FORMATS))
_MOST_PANELS, _MOST_CURVES = 6, 10

# The rows of summary.csv.
Summary = list[SummaryRow]
# For each setting of some keys, and each method, the rows along the x axis.
Groups = dict[str, dict[str, Summary]]


def draw_plots(folder: Path, objective: str, vary: dict[str, list[Any]], summary: Summary) -> list[Path]:
    shown = {objective: summary, "seconds": summary}
    if objective == Objective.UTILITY or any(unanswered_share(row) > 0 for row in summary):
        shown["unanswered"] = summary
    if others := [row for row in summary if "excess_mean" in row and row["method"] != REFERENCE_METHOD]:
        shown["excess"] = others
    paths = []
    for name, rows in shown.items():
        quantity = QUANTITIES[name]
        if name == "excess" and objective == Objective.UTILITY:
            quantity = quantity._replace(label=f"Utility below {REFERENCE_METHOD} (%)")
        paths += save_in_both_formats(sweep_figure(quantity, vary, rows), folder / name)
    # An earlier run with other methods or draws may have drawn these.
    for name, ending in itertools.product({"unanswered", "excess"} - shown.keys(), _FORMATS):
        (folder / f"{name}.{ending}").unlink(missing_ok=True)
    return paths


def sweep_figure(quantity: PlottedQuantity, vary: dict[str, list[Any]], summary: Summary) -> "Figure":
    x_key = next((key for key, values in vary.items() if len(values) > 1), next(iter(vary), ""))
    xs, keys = in_units(x_key, vary.get(x_key, [""])), [key for key in vary if key != x_key and len(vary[key]) > 1]
    groups = grouped(summary, keys)
    if len(groups) <= _MOST_PANELS:
        figure, panels = _panels(
            ["\n".join(setting_label(key, _first(own)[key]) for key in keys) for own in groups.values()]
        )
        for axes, by_method in zip(panels, groups.values(), strict=True):
            draw_panel(axes, quantity, xs, by_method, among=summary)
        add_legend(figure)
    else:
        figure, panels = _by_method(quantity, xs, keys, list(groups.values()), summary)
    for axes in panels:
        axes.set_xlabel(axis_label(x_key))
        if axes.get_subplotspec().colspan.start:  # type: ignore[union-attr]
            axes.set_ylabel("")
    fixed = [setting_label(key, values[0]) for key, values in vary.items() if key != x_key and key not in keys]
    has_intervals = len(groups) <= _MOST_CURVES and not math.isnan(quantity.read(summary[0])[1])
    figure.suptitle(". ".join([caption(summary, has_intervals), *fixed]), size="medium", wrap=True)
    return figure


def grouped(summary: Summary, keys: list[str]) -> Groups:
    groups: Groups = defaultdict(lambda: defaultdict(list))
    for row in summary:
        groups[value_text([row[key] for key in keys])][row["method"]].append(row)
    return groups


def caption(summary: Summary, with_intervals: bool = True) -> str:
    least, most = (int(extreme(row["draws"] for row in summary)) for extreme in (min, max))
    draws = (
        f"{most:,} draw{'s' * (most != 1)} per point" if least == most else f"Unfinished: {least:,} to {most:,} draws"
    )
    return f"{draws}; means with 95% intervals" if with_intervals and most > 1 else draws


def save_in_both_formats(figure: "Figure", stem: Path) -> list[Path]:
    paths = [stem.with_name(f"{stem.name}.{ending}") for ending in _FORMATS]
    for path in paths:
        save_figure(figure, path)
    return paths


def _first(by_method: dict[str, Summary]) -> SummaryRow:
    return next(iter(by_method.values()))[0]


def _panels(titles: list[str]) -> tuple["Figure", list["Axes"]]:
    columns = len(titles) if len(titles) <= 3 else 2 if len(titles) == 4 else 3
    rows = math.ceil(len(titles) / columns)
    figure = new_figure(max(4 * columns, 6.4), 1.2 + 3.2 * rows)
    panels = list(figure.subplots(rows, columns, sharey=True, squeeze=False).flat)
    for axes in panels[len(titles) :]:
        axes.remove()
    for axes, title in zip(panels, titles, strict=False):
        axes.set_title(title, size="medium")
    return figure, panels[: len(titles)]


def _by_method(
    quantity: PlottedQuantity, xs: list[Any], keys: list[str], groups: list[dict[str, Summary]], summary: Summary
) -> tuple["Figure", list["Axes"]]:
    from matplotlib import colormaps, colors

    if all(is_number(_first(group)[key]) for group in groups for key in keys):
        groups = sorted(groups, key=lambda group: [_first(group)[key] for key in keys])
    values = [", ".join(value_text(in_units(key, _first(group)[key])) for key in keys) for group in groups]
    methods, heading = list(groups[0]), ", ".join(map(axis_label, keys))
    figure, panels = _panels([short_label(method, 40) for method in methods])
    if len(groups) > _MOST_CURVES:
        order = np.argsort(xs) if all(map(is_number, xs)) else range(len(xs))
        rows = [[[group[method][place] for place in order] for group in groups] for method in methods]
        draw_heat_maps(panels, quantity, [xs[place] for place in order], values, rows)
        for axes in panels:
            axes.set_ylabel(heading)
        return figure, panels
    shades = map(colors.to_hex, colormaps["viridis"](np.linspace(0, 0.92, len(groups))))
    lines = {value: Line(shade, "o", 4, "-") for value, shade in zip(values, shades, strict=True)}
    for axes, method in zip(panels, methods, strict=True):
        curves = {value: group[method] for value, group in zip(values, groups, strict=True)}
        draw_panel(axes, quantity, xs, curves, among=summary, lines=lines)
    add_legend(figure, title=heading)
    return figure, panels
