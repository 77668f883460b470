"""Every method's excess over the optimum against its time, and the compiled methods in a batch."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from examples.stadium_study import spectators
from manual import Blocks, table

import mvvjax
from benchmarks.cells import random_cell
from benchmarks.harness import CONFIGS, Run, duration, excess, mean_and_worst, solved, timed
from benchmarks.street import street_cell
from mvvjax.methods.table import METHODS
from mvvjax.plots.lines import METHOD_LINES
from mvvjax.plots.style import PALETTE, new_figure, plain_ticks, save_figure

_METHODS = ("auto", "shortlist", "dc", "dc-plain", "user", "server", "unicast", "equal-time")
# A name, a generator, how many cells, and how many of the methods.
_KINDS = (
    ("Street, 10 users", partial(street_cell, users=10), 40, 8),
    ("Street, 30 users", partial(street_cell, users=30), 10, 6),
    ("Stadium, 16 users", partial(spectators, mvvjax.load(CONFIGS / "stadium.toml"), draw=0), 10, 8),
    ("Two levels, 10 users", partial(random_cell, users=10), 20, 6),
)
_MOST_PERCENT = 1e5


class Result(NamedTuple):
    excess: np.ndarray
    gap: np.ndarray
    seconds: np.ndarray


def _result(method: str, cells: list[tuple[mvvjax.Scenario, mvvjax.Solution]]) -> Result:
    answers = [(*solved(cell, method=method), best) for cell, best in cells]
    return Result(*np.array([(excess(found, best), found.gap, spent_s) for found, spent_s, best in answers]).T)


def _row(method: str, result: Result) -> list[str]:
    gap = "" if METHODS[method].restriction else f"{result.gap[np.isfinite(result.excess)].mean():.1%}"
    quality = mean_and_worst(result.excess), f"{np.mean(result.excess < 1e-5):.0%}"
    return [f"`{method}`", duration(np.median(result.seconds)), *quality, gap]


def _plot(by_kind: dict[str, dict[str, Result]], run: Run) -> None:
    figure = new_figure(11, 3.8)
    panels = figure.subplots(1, len(by_kind), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (kind, results) in zip(panels, by_kind.items(), strict=True):
        for method, result in results.items():
            colour, marker, *_ = METHOD_LINES["exact" if method == "auto" else method]  # whose mark shows on the axis
            place = 1e3 * np.median(result.seconds), np.clip(100 * np.nanmean(result.excess), 0, _MOST_PERCENT)
            axes.plot(*place, marker, color=PALETTE[colour], markersize=9, label=method, clip_on=False)
        axes.set(xscale="log", xlabel="Time per cell (ms)", title=kind)
        axes.set_yscale("symlog", linthresh=0.01, linscale=0.5)
        axes.set_ylim(0, _MOST_PERCENT)
        axes.grid(color="0.9")
    plain_ticks(panels[0].xaxis)
    plain_ticks(panels[0].yaxis)
    panels[0].set_ylabel("Mean energy above the optimum (%)")
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=len(_METHODS), frameon=False)
    save_figure(figure, run.folder / "methods.png")


def _batches(run: Run) -> str:
    cells = [street_cell(seed, users=10) for seed in run.seeds(64)]
    batch = np.stack([cell.requests for cell in cells]), np.stack([cell.channel.gains for cell in cells])

    def energy_j(method: str, requests: Any, gains: Any) -> Any:
        return mvvjax.solve(cells[0].replace(requests=requests, channel=mvvjax.Channel(gains)), method=method).energy_j

    methods = ("server", "shortlist", "dc-plain")
    with jax.enable_x64():
        timings = timed(*(partial(jax.jit(jax.vmap(partial(energy_j, each))), *batch) for each in methods), repeats=2)
    rows = [
        [f"`{method}`", duration(timing.median_s / len(cells)), duration(timing.first_s - timing.median_s)]
        for method, timing in zip(methods, timings, strict=True)
    ]
    return table(["Method", "Time for each draw", "Compilation"], rows)


def measure(run: Run) -> Blocks:
    by_kind, rows = {}, []
    for kind, draw, count, methods in run.rows(_KINDS):
        cells = run.feasible(draw, count)
        by_kind[kind] = {method: _result(method, cells) for method in _METHODS[:methods]}
        for place, item in enumerate(by_kind[kind].items()):
            rows.append([f"{kind} ({len(cells)})" * (not place), *_row(*item)])
    _plot(by_kind, run)
    header = ["Cells", "Method", "Median time", "Mean and worst excess", "Optimal", "Mean stated gap"]
    return {"methods": table(header, rows), "batches": _batches(run)}
