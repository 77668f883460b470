"""A replay as a picture: how rates and energy settle, and the buffer that each user needs."""

from typing import TYPE_CHECKING

import numpy as np

from mvvjax.online.replay import Replay
from mvvjax.plots.style import BLUE, GREY, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def replay_figure(result: Replay) -> "Figure":
    figure = new_figure(10.5, 3.5)
    rate, energy, buffers = figure.subplots(1, 3)
    course = result.course
    curves = (
        (rate, course.worst_rate_share, "Worst mean rate so far / R", "needed"),
        (energy, course.transmit_j / result.planned_transmit_j, "Mean transmit energy so far / plan", "planned"),
    )
    for axes, values, label, target in curves:
        axes.axhline(1, color=GREY, linestyle="--", linewidth=1, label=target)
        axes.semilogx(course.slots, values, color=BLUE, marker="o", markevery=[-1], label=f"achieved: {values[-1]:.4g}")
        axes.set(xlabel="Slots", ylabel=label)
        _from_zero(axes, np.append(values, 1))
        axes.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize="small")

    values, label = result.buffer_s, "Playout buffer needed (s)"
    if result.stall_share is not None:
        values, label = 100 * result.stall_share, "Stalled time (%)"
    served = np.flatnonzero(~np.isnan(result.rate_share))
    buffers.plot(served + 1, values[served], "o", color=BLUE, markersize=4, clip_on=False)
    _from_zero(buffers, values)
    buffers.set(xlabel="User", ylabel=label)
    buffers.locator_params(axis="x", integer=True, min_n_ticks=1)
    return figure


def _from_zero(axes: "Axes", values: np.ndarray) -> None:
    top = values[np.isfinite(values)].max(initial=0) or 1
    axes.set_ylim(-0.02 * top, 1.08 * top)
