"""A sweep's plots: each quantity against the first key that varies, with a panel for each value of the other keys."""

import itertools
import math
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mvvjax.io.text import point_text
from mvvjax.model.objective import Objective
from mvvjax.plots.panel import QUANTITIES, add_legend, draw_panel, short_label, unanswered_share
from mvvjax.plots.style import new_figure, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "pdf")
PLOT_NAMES = tuple(f"{name}.{ending}" for name, ending in itertools.product(QUANTITIES, _FORMATS))
_PANELS_A_PAGE = 12

# The rows of summary.csv.
Summary = list[dict[str, Any]]
# For each panel's title, and each method, the rows along the x axis.
Panels = dict[str, dict[str, Summary]]


def draw_plots(folder: Path, objective: str, vary: dict[str, list[Any]], summary: Summary) -> list[Path]:
    names = [objective, "seconds"]
    if objective == Objective.UTILITY or any(unanswered_share(row) > 0 for row in summary):
        names.append("unanswered")
    x_key = next((key for key, values in vary.items() if len(values) > 1), next(iter(vary), None))
    panels = list(split_into_panels(summary, [key for key in vary if key != x_key]).items())
    pages = [dict(panels[start : start + _PANELS_A_PAGE]) for start in range(0, len(panels), _PANELS_A_PAGE)]
    paths = []
    for name, (number, page) in itertools.product(names, enumerate(pages, start=1)):
        figure = _draw_page(name, x_key or "", vary[x_key] if x_key else [""], page)
        figure.suptitle(caption(summary, with_intervals=name != "unanswered"), size="medium")
        paths += save_in_both_formats(figure, folder / (name if number == 1 else f"{name}-{number}"))
    return paths


def split_into_panels(summary: Summary, keys: list[str]) -> Panels:
    panels: Panels = defaultdict(lambda: defaultdict(list))
    for row in summary:
        panels["\n".join(point_text({key: row[key]}) for key in keys)][row["method"]].append(row)
    return panels


def caption(summary: Summary, with_intervals: bool = True) -> str:
    least, most = (int(extreme(row["draws"] for row in summary)) for extreme in (min, max))
    draws = f"{most:,} draw{'s' * (most != 1)} a point" if least == most else f"Unfinished: {least:,} to {most:,} draws"
    return f"{draws}; means with 95% intervals" if with_intervals and most > 1 else draws


def save_in_both_formats(figure: "Figure", stem: Path) -> list[Path]:
    paths = [stem.with_name(f"{stem.name}.{ending}") for ending in _FORMATS]
    for path in paths:
        save_figure(figure, path)
    return paths


def _draw_page(name: str, x_label: str, xs: list[Any], panels: Panels) -> "Figure":
    columns = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(max(4 * columns, 6.4), 1.2 + 3.2 * rows)
    for place, (title, by_method) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(rows, columns, place)
        draw_panel(axes, QUANTITIES[name], xs, by_method)
        axes.set_xlabel(short_label(x_label, 50))
        axes.set_title("\n".join(short_label(line, 60) for line in title.splitlines()), size="small")
    add_legend(figure)
    return figure
