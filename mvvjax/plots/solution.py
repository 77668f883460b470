"""A solution as a picture: each user's request, sources and path loss, each view's airtime, and the energy split."""

from typing import TYPE_CHECKING

import numpy as np

from mvvjax.io.units import energy_text, energy_unit
from mvvjax.model.breakdown import Breakdown, breakdown
from mvvjax.model.channel import mean_losses_db
from mvvjax.model.objective import Objective
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution
from mvvjax.plots.style import BLUE, GREEN, GREY, ORANGE, new_figure, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With more users than this the rows are sorted by request, and lose their numbers.
_NUMBERED_USERS = 30
_LABELLED_VIEWS = 16


def solution_figure(scenario: Scenario, solution: Solution) -> "Figure":
    """Without an answer, it shows the requests alone."""
    selection_in = 1.8 + 0.18 * min(scenario.users, _NUMBERED_USERS)
    heights = [selection_in, 0.9, 1.1] if solution.ok else [selection_in]
    figure = new_figure(7.5, sum(heights) + 1.1)
    places = figure.add_gridspec(len(heights), 2, height_ratios=heights, width_ratios=[5, 1])
    top = figure.add_subplot(places[0, 0])
    rows, outcome = (
        _draw_users(top, scenario, solution.y, "request, not served" if solution.ok else "request"),
        "no answer",
    )
    _draw_views(top, scenario, solution.y.any(axis=0))
    _draw_losses(figure.add_subplot(places[0, 1], sharey=top), scenario, rows)
    if solution.ok:
        _draw_airtime(figure.add_subplot(places[1, 0], sharex=top), scenario, solution)
        _draw_split(figure.add_subplot(places[2, 0]), breakdown(scenario, solution))
        top.set_xlabel("")
        utility = f"utility {solution.utility:.6g}, " if solution.objective == Objective.UTILITY else ""
        outcome = f"{utility}{energy_text(solution.energy_j)} per slot"
    top.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")
    figure.suptitle(f"{solution.status.name} by {plain_text(solution.method)}: {outcome}")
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


def _draw_users(axes: "Axes", scenario: Scenario, y: np.ndarray, without_views: str) -> np.ndarray:
    """Gives each user's row."""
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
    return rows


def _draw_losses(axes: "Axes", scenario: Scenario, rows: np.ndarray) -> None:
    size = 4 if scenario.users <= _NUMBERED_USERS else 2
    axes.plot(mean_losses_db(scenario.channel), rows, "o", color="black", markersize=size)
    axes.set_xlabel("Path loss (dB)")
    axes.set_xlim(axes.get_xlim()[0] - 3, axes.get_xlim()[1] + 3)
    axes.locator_params(axis="x", nbins=3)
    axes.tick_params(labelleft=False)
    axes.grid(color="0.9", linewidth=0.6)


def _draw_airtime(axes: "Axes", scenario: Scenario, solution: Solution) -> None:
    grid, sent = scenario.grid, solution.y.any(axis=0)
    percents = 100 * solution.probabilities @ solution.time_s[:, sent] / scenario.slot_s
    width = np.clip(0.8 / grid.subdivisions, 0.006 * (grid.cameras - 1), 0.03 * (grid.cameras - 1))
    bars = axes.bar(
        grid.views[sent], percents, width, color=np.where(grid.is_virtual[sent], ORANGE, BLUE).tolist() or None
    )
    if sent.sum() <= _LABELLED_VIEWS:
        axes.bar_label(bars, fmt="%.0f", fontsize="small")
    axes.set(xlabel="View", ylabel="Airtime (%)", ylim=(0, 1.3 * percents.max(initial=1)))


def _draw_split(axes: "Axes", parts: Breakdown) -> None:
    names, energies_j = list(parts.parts_j), np.array(list(parts.parts_j.values()))
    size_j, symbol = energy_unit(energies_j.max())
    bars = axes.barh(names, energies_j / size_j, color=[BLUE, ORANGE, GREEN, GREY])
    axes.bar_label(bars, [energy_text(joules) for joules in energies_j], padding=3, fontsize="small")
    axes.set_xlabel(f"Weighted energy per slot ({symbol})")
    axes.margins(x=0.15)
    axes.invert_yaxis()
