"""A solve's history as a picture: objective, penalty and gap, with one line for each restart."""

from typing import TYPE_CHECKING

import numpy as np

from mvvjax.model.objective import Objective
from mvvjax.model.solution import Solution
from mvvjax.plots.style import BLUE, GREY, new_figure
from mvvjax.selection.ranking import best_restart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def history_figure(solution: Solution) -> "Figure":
    figure = new_figure(6.4, 7)
    history = solution.history
    if history is None:
        figure.suptitle(f"{solution.status.name} by {solution.method}: no loop ran, so there is no history")
        return figure
    restarts = solution.restarts
    is_dc = restarts is not None
    if is_dc:
        objective = "Relaxed utility" if solution.objective == Objective.UTILITY else "Relaxed energy (J)"
        labels = (objective, "Penalty weight", "P(y), 0 when y is binary")
        figure.suptitle(f"The DC loop, with a line for each restart ({len(history.gap)} in all)")
    else:
        labels = ("Transmit energy (J)", "Barrier or smoothing weight", "Proven relative gap")
        figure.suptitle("The allocation of time and power for the chosen views")
    panels = figure.subplots(3, sharex=True)
    best = int(best_restart(restarts)) if restarts is not None and restarts.ok.any() else None
    for axes, label, values in zip(panels, labels, history, strict=True):
        _draw_lines(axes, np.where(np.isfinite(values), values, np.nan), best)
        axes.set_ylabel(label)
    if best is not None:
        panels[0].legend(fontsize="small")
    panels[-1].set_xlabel("Stage" if is_dc else "Step")
    panels[-1].locator_params(axis="x", integer=True)
    return figure


def _draw_lines(axes: "Axes", values: np.ndarray, best: int | None) -> None:
    steps = np.arange(1, values.shape[1] + 1)
    colour = BLUE if len(values) == 1 else GREY
    lines = axes.plot(steps, values.T, ".-", color=colour, linewidth=0.8, markersize=2)
    if best is not None:
        lines[best - 1].set_label("other restarts")
        lines[best].set(color=BLUE, linewidth=2.2, zorder=3, label=f"best restart ({best + 1})")
    shown = values[~np.isnan(values)]
    if shown.size and 0 < shown.min() < shown.max() / 20:
        axes.set_yscale("log")
    axes.grid(alpha=0.3)
