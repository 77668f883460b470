"""A solution as a picture: the views along a line, each user's request and sources, and the energy split."""

from typing import TYPE_CHECKING

import numpy as np

from mvvjax.io.units import energy_text, energy_unit
from mvvjax.model.breakdown import Breakdown, breakdown
from mvvjax.model.objective import Objective
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution
from mvvjax.plots.style import BLUE, GREEN, GREY, ORANGE, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With more users than this the rows are sorted by request, and lose their numbers.
_NUMBERED_USERS = 30


def solution_figure(scenario: Scenario, solution: Solution) -> "Figure":
    """Without an answer, it shows the requests alone."""
    selection_in = 1.8 + 0.18 * min(scenario.users, _NUMBERED_USERS)
    figure = new_figure(7.5, selection_in + 2)
    if solution.ok:
        top, bottom = figure.subplots(2, height_ratios=[selection_in, 1.1])
        _draw_split(bottom, breakdown(scenario, solution))
        utility = f"utility {solution.utility:.6g}, " if solution.objective == Objective.UTILITY else ""
        outcome = f"{utility}{energy_text(solution.energy_j)} per slot"
    else:
        top, outcome = figure.subplots(), "no answer"
    _draw_users(top, scenario, solution.y, "request, not served" if solution.ok else "request")
    _draw_views(top, scenario, solution.y.any(axis=0))
    top.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")
    figure.suptitle(f"{solution.status.name} by {solution.method}: {outcome}")
    return figure


def _draw_views(axes: "Axes", scenario: Scenario, sent: np.ndarray) -> None:
    grid = scenario.grid
    kinds = (("camera view sent", ~grid.is_virtual, BLUE, "-"), ("virtual view sent", grid.is_virtual, ORANGE, "--"))
    for label, is_kind, colour, style in kinds:
        for place, view in enumerate(grid.views[sent & is_kind]):
            axes.axvline(view, color=colour, linestyle=style, linewidth=1.5, zorder=1, label=None if place else label)
    margin = 0.04 * (grid.cameras - 1)
    axes.set(xlabel="View", xlim=(1 - margin, grid.cameras + margin))
    axes.locator_params(axis="x", integer=True)
    if grid.size <= 201:
        axes.set_xticks(grid.views, minor=True)


def _draw_users(axes: "Axes", scenario: Scenario, y: np.ndarray, without_views: str) -> None:
    grid, users = scenario.grid, scenario.users
    requests = grid.views[grid.index(scenario.requests)]
    is_numbered = users <= _NUMBERED_USERS
    rows = 1 + (np.arange(users) if is_numbered else np.argsort(np.argsort(requests, kind="stable")))
    size = 7 if is_numbered else max(2, 200 / users)

    uses = y.sum(axis=1)
    sources = grid.views[np.nonzero(y[uses == 2])[1]].reshape(-1, 2)
    if len(sources):
        axes.hlines(rows[uses == 2], *sources.T, color=GREY, linewidth=min(1.2, 60 / users), zorder=2)
        axes.plot(sources.ravel(), rows[uses == 2].repeat(2), "s", color=GREY, markersize=0.7 * size, label="source")
    markers = (
        (without_views, "x", "black"),
        ("request, received", "o", "black"),
        ("request, synthesised", "D", "white"),
    )
    for count, (label, marker, fill) in enumerate(markers):
        if (chosen := uses == count).any():
            (line,) = axes.plot(requests[chosen], rows[chosen], marker, color="black", label=label)
            line.set(markerfacecolor=fill, markersize=size, markeredgewidth=size / 7)

    margin = max(0.6, 0.02 * users)
    axes.set(ylabel="User" if is_numbered else "Users, in order of request", ylim=(users + margin, 1 - margin))
    if is_numbered:
        axes.set_yticks(rows)


def _draw_split(axes: "Axes", parts: Breakdown) -> None:
    names, energies_j = list(parts.parts_j), np.array(list(parts.parts_j.values()))
    size_j, symbol = energy_unit(energies_j.max())
    bars = axes.barh(names, energies_j / size_j, color=[BLUE, ORANGE, GREEN, GREY])
    axes.bar_label(bars, [energy_text(joules) for joules in energies_j], padding=3, fontsize="small")
    axes.set_xlabel(f"Weighted energy per slot ({symbol})")
    axes.margins(x=0.15)
    axes.invert_yaxis()
