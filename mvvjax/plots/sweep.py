"""A sweep's plots: each quantity against one key, by default the first that varies.

If the other keys have few values, each has a panel, with a curve for each method. Otherwise each method has a panel,
and those values are its curves or the rows of a heat map.
"""

import dataclasses
import itertools
import math
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mvvjax.io.text import value_text
from mvvjax.methods.table import REFERENCE_METHOD
from mvvjax.model.objective import OBJECTIVES, Objective
from mvvjax.plots.frame import MOST_PANELS, add_legend, add_title, label_x, new_panels
from mvvjax.plots.heat_map import draw_heat_maps
from mvvjax.plots.key_names import axis_label, in_units, is_number, setting_label, short_label, value_label
from mvvjax.plots.lines import spare_line
from mvvjax.plots.look import Look
from mvvjax.plots.marks import MARK_IN_WORDS
from mvvjax.plots.panel import draw_panel
from mvvjax.plots.quantities import (
    PlottedQuantity,
    Summary,
    SummaryRow,
    caveats,
    draws_text,
    quantity_for,
    unanswered_share,
)
from mvvjax.plots.style import save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = ("png", "pdf")
_IF_THEY_APPLY = ("unanswered", "excess")
_USUAL = (*OBJECTIVES, "seconds", *_IF_THEY_APPLY)
PLOT_NAMES = tuple(f"{name}.{ending}" for name, ending in itertools.product(_USUAL, _FORMATS))
_MOST_CURVES = 10

# For each setting of some keys, and each method, the rows along the x axis.
Groups = dict[str, dict[str, Summary]]


def _usual_quantities(objective: str, summary: Summary) -> list[str]:
    applies = {
        "unanswered": objective == Objective.UTILITY or any(unanswered_share(row) > 0 for row in summary),
        "excess": any("excess_mean" in row for row in others_in(summary)),
    }
    return [objective, "seconds", *(name for name in _IF_THEY_APPLY if applies[name])]


def others_in(summary: Summary) -> Summary:
    """The rows of every method but the reference."""
    return [row for row in summary if row["method"] != REFERENCE_METHOD]


def draw_plots(folder: Path, objective: str, vary: dict[str, list[Any]], summary: Summary) -> list[Path]:
    names, paths = _usual_quantities(objective, summary), []
    for name in names:
        rows = others_in(summary) if name == "excess" else summary
        paths += save_in_both_formats(
            sweep_figure(quantity_for(name, objective, {}), vary, rows, Look()), folder / name
        )
    # An earlier run with other methods or draws may have drawn these.
    for name, ending in itertools.product({*_IF_THEY_APPLY} - {*names}, _FORMATS):
        (folder / f"{name}.{ending}").unlink(missing_ok=True)
    return paths


def sweep_figure(
    quantity: PlottedQuantity,
    vary: dict[str, list[Any]],
    summary: Summary,
    look: Look,
    x_key: str | None = None,
    over: str = "",
) -> "Figure":
    x_key = x_key or next((key for key, values in vary.items() if len(values) > 1), next(iter(vary), ""))
    xs, keys = in_units(x_key, vary.get(x_key, [""])), [key for key in vary if key != x_key and len(vary[key]) > 1]
    groups = grouped(summary, keys)
    with look.in_force():
        if len(groups) <= MOST_PANELS:
            figure, panels = new_panels([panel_title(keys, _first(own)) for own in groups.values()], look)
            for axes, by_method in zip(panels, groups.values(), strict=True):
                draw_panel(axes, quantity, xs, by_method, look, among=summary)
            add_legend(figure)
        else:
            figure, panels = _by_method(quantity, xs, keys, list(groups.values()), summary, look)
        label_x(panels, axis_label(x_key))
        fixed = [setting_label(key, values[0]) for key, values in vary.items() if key != x_key and key not in keys]
        has_intervals = len(groups) <= _MOST_CURVES and any(not math.isnan(quantity.read(row)[1]) for row in summary)
        heading = [caption(summary, has_intervals), *fixed]
        add_title(figure, look, heading, caveats(quantity, summary, look.labels, over, MARK_IN_WORDS))
    return look.finished(figure)


def panel_title(keys: list[str], row: SummaryRow) -> str:
    return "\n".join(setting_label(key, row[key]) for key in keys)


def grouped(summary: Summary, keys: list[str]) -> Groups:
    groups: Groups = defaultdict(lambda: defaultdict(list))
    for row in summary:
        groups[value_text([row[key] for key in keys])][row["method"]].append(row)
    return groups


def caption(summary: Summary, with_intervals: bool = True) -> str:
    return draws_text(summary) + "; means with 95% intervals" * (
        with_intervals and any(row["draws"] > 1 for row in summary)
    )


def save_in_both_formats(figure: "Figure", stem: Path) -> list[Path]:
    paths = [stem.with_name(f"{stem.name}.{ending}") for ending in _FORMATS]
    for path in paths:
        save_figure(figure, path)
    return paths


def _first(by_method: dict[str, Summary]) -> SummaryRow:
    return next(iter(by_method.values()))[0]


def _by_method(
    quantity: PlottedQuantity,
    xs: list[Any],
    keys: list[str],
    groups: list[dict[str, Summary]],
    summary: Summary,
    look: Look,
) -> tuple["Figure", list["Axes"]]:
    from matplotlib import colormaps, colors

    if all(is_number(_first(group)[key]) for group in groups for key in keys):
        groups = sorted(groups, key=lambda group: [_first(group)[key] for key in keys])
    values = [", ".join(value_label(in_units(key, _first(group)[key])) for key in keys) for group in groups]
    methods, heading = list(groups[0]), ", ".join(map(axis_label, keys))
    figure, panels = new_panels([short_label(look.label_of(method), 40) for method in methods], look)
    if len(groups) > _MOST_CURVES:
        order = np.argsort(xs) if all(map(is_number, xs)) else range(len(xs))
        rows = [[[group[method][place] for place in order] for group in groups] for method in methods]
        draw_heat_maps(panels, quantity, [xs[place] for place in order], values, rows, look)
        for axes in panels:
            axes.set_ylabel(heading)
        return figure, panels
    shades = map(colors.to_hex, colormaps["viridis"](np.linspace(0, 0.92, len(groups))))
    lines = {value: spare_line(place)._replace(colour=next(shades), size=5) for place, value in enumerate(values)}
    for axes, method in zip(panels, methods, strict=True):
        curves = {value: group[method] for value, group in zip(values, groups, strict=True)}
        draw_panel(axes, quantity, xs, curves, dataclasses.replace(look, labels={}), among=summary, lines=lines)
    add_legend(figure, title=heading)
    return figure, panels
