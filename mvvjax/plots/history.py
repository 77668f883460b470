"""Histories as a picture: of an allocation's steps, or of the DC loop's stages under one schedule or several."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from mvvjax.model.errors import InputError
from mvvjax.model.history import DcHistory, History
from mvvjax.model.objective import Objective
from mvvjax.model.solution import Solution
from mvvjax.plots.style import GREY, PALETTE, new_figure, plain_text, plain_ticks
from mvvjax.selection.ranking import best_restart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ALLOCATION_PANELS = {
    "objective": "Transmit energy (J)",
    "penalty": "Barrier or smoothing weight",
    "gap": "Proven relative gap",
}
_DASHES = ("-", "--", "-.", ":")


def plot_history(solutions: Solution | Sequence[Solution] | Mapping[Any, Solution]) -> "Figure":
    """Draws the progress of solves that were made with `history=True`, in one picture.

    For the DC loop each restart has a line, and the best one's is bold.

    Args:
        solutions: One solution, a batch from `vmap`, a list, or a dictionary whose keys are labels.

    Returns:
        A Matplotlib figure. Its `savefig` writes it.

    Raises:
        InputError: If several solutions are given, and one has no history or another kind of history.
    """
    runs = _labelled(solutions)
    first = next(iter(runs.values()))
    if first.history is None:
        figure = new_figure()
        figure.suptitle(f"{first.status.name} by {first.method}: there is no history")
        return figure
    panels, is_dc = _panels_of(first), first.restarts is not None
    heights = [0.6 if name in ("penalty_j", "step_size") else 1 for name in panels]
    figure = new_figure(6.4, 0.8 + 1.9 * sum(heights) + 0.2 * len(runs))
    figure.suptitle("The DC loop, at the end of each stage" if is_dc else "The allocation of time and power")
    all_axes = figure.subplots(len(panels), sharex=True, height_ratios=heights)
    for axes, (name, label) in zip(all_axes, panels.items(), strict=True):
        styles = zip(itertools.cycle(PALETTE.values()), itertools.cycle(_DASHES))
        for (run_label, solution), (colour, dashes) in zip(runs.items(), styles, strict=False):
            _draw_run(axes, solution, name, run_label, colour, dashes)
        _finish(axes, label)
    all_axes[-1].set_xlabel("Stage" if is_dc else "Step")
    all_axes[-1].locator_params(axis="x", integer=True)
    handles, labels = all_axes[0].get_legend_handles_labels()
    if labels:
        figure.legend(handles, labels, loc="outside lower center", fontsize="small", frameon=False)
    return figure


def _labelled(solutions: Any) -> dict[str, Solution]:
    """A lone solution has no label."""
    if isinstance(solutions, Solution):
        if not np.ndim(solutions.status_code):
            return {"": solutions}
        places = np.ndindex(*np.shape(solutions.status_code))
        solutions = [jax.tree.map(lambda leaf, place=place: np.asarray(leaf)[place], solutions) for place in places]
    if isinstance(solutions, list | tuple):
        solutions = {f"run {number}": each for number, each in enumerate(solutions, 1)}
    if not (isinstance(solutions, Mapping) and solutions):
        raise InputError("solutions: must be a Solution, or a list or a dictionary of at least one")
    for label, each in solutions.items():
        if not isinstance(each, Solution) or np.ndim(each.status_code) or each.history is None:
            raise InputError(f"solutions: {label!r} must be one Solution that was solved with history=True")
        if _panels_of(each) != _panels_of(next(iter(solutions.values()))):
            raise InputError(f"solutions: {label!r} has another objective or another kind of history than the first")
    return {plain_text(label) or " ": each for label, each in solutions.items()}


def _panels_of(solution: Solution) -> dict[str, str]:
    if solution.restarts is None:
        return _ALLOCATION_PANELS
    name, unit = ("utility", "") if solution.objective == Objective.UTILITY else ("energy", " (J)")
    panels = {"objective": f"Relaxed {name}{unit}", "penalty": "Penalty weight"}
    if isinstance(solution.history, DcHistory):  # which earlier result files do not hold
        del panels["penalty"]
        panels |= {"penalised_objective": f"With the penalty{unit}", "penalty_j": f"Penalty ρ{unit}"}
        panels |= {"step_size": "Step size"}
    return panels | {"gap": "P(y), 0 when y is binary"}


def _draw_run(axes: "Axes", solution: Solution, name: str, label: str, colour: str, dashes: str) -> None:
    history: History | None = solution.history
    values = np.where(np.isfinite(getattr(history, name)), getattr(history, name), np.nan)
    steps, restarts = np.arange(1, values.shape[1] + 1), solution.restarts
    if restarts is None:
        axes.plot(steps, values.T, dashes, marker=".", color=colour, linewidth=0.8, label=label or None)
        return
    lines = axes.plot(steps, values.T, color=colour if label else GREY, linewidth=0.6, alpha=0.2 if label else 0.6)
    best = int(best_restart(restarts))
    found = f"utility {solution.utility:.4g}" if solution.utility is not None else f"{solution.energy_j:.4g} J"
    found = found if solution.ok else solution.status.name
    if not label and len(lines) > 1:
        lines[best - 1].set_label("other restarts")
    label = f"{label}: {found}" if label else f"restart {best + 1}{', the best' * bool(restarts.ok.any())}"
    lines[best].set(color=colour, linestyle=dashes, linewidth=2, alpha=1, zorder=3, label=label)
    lines[best].set(marker="." if len(steps) == 1 else "")


def _finish(axes: "Axes", label: str) -> None:
    low, high = axes.dataLim.intervaly
    if 0 < low < high / 5:
        axes.set_yscale("log")
    if axes.get_yscale() == "linear" or high < 300 * low:
        plain_ticks(axes.yaxis)
    axes.set_ylabel(label)
    axes.grid(alpha=0.3)
