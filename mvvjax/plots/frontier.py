"""The trade-off between the server's budget and the utility, as a staircase."""

import math
from typing import TYPE_CHECKING

import numpy as np

from mvvjax.io.units import energy_unit
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Frontier
from mvvjax.plots.style import BLUE, GREY, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def frontier_figure(scenario: Scenario, frontier: Frontier) -> "Figure":
    figure = new_figure()
    if not len(frontier.utility):
        figure.suptitle("No valid answer was found at any server budget")
        return figure
    axes = figure.subplots()
    size_j, symbol = energy_unit(np.median(frontier.server_j) or frontier.server_j.max())
    corners = frontier.server_j / size_j
    has_budget = scenario.server_budget_j is not None and 0 < scenario.server_budget_j < math.inf
    marks = np.append(corners, scenario.server_budget_j / size_j) if has_budget else corners
    is_wide = marks.max() > 20 * marks.min() > 0
    end = marks.max() * ((marks.max() / marks.min()) ** 0.1 if is_wide else 1.1) or 1

    axes.step([*corners, end], [*frontier.utility, frontier.utility[-1]], where="post", color=BLUE)
    axes.plot(corners, frontier.utility, "o", color=BLUE, label="least budget for each utility")
    if has_budget:
        axes.axvline(marks[-1], color=GREY, linestyle="--", label="the scenario's budget")
    axes.set(
        title="Best utility at each server budget" + ("" if frontier.proven else " (not proven)"),
        xlabel=f"Server budget per slot ({symbol})",
        xscale="log" if is_wide else "linear",
        ylabel="Total utility",
    )
    axes.set_xlim(right=end)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    return figure
