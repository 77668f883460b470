"""Every method's excess over the optimum against its time, on fresh random cells."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

import mvvjax
from benchmarks.harness import Blocks, Run, duration, fresh_seeds, random_cell, rayleigh_cell, table, timed
from mvvjax.jaxtools.clock import Deadline
from mvvjax.methods.table import METHODS
from mvvjax.plots.lines import METHOD_LINES
from mvvjax.plots.style import PALETTE, new_figure, plain_ticks, save_figure

_METHODS = ("exact", "shortlist", "dc", "dc-plain", "user", "server")
# For each number of Rayleigh users, how many cells.
_CELLS = {5: 60, 10: 60, 30: 60, 100: 8}
_STATES, _LIMIT = 1024, mvvjax.Solver(time_limit_s=120)


class Result(NamedTuple):
    excess: np.ndarray
    gap: np.ndarray
    seconds: np.ndarray


def _results(cells: list[mvvjax.Scenario]) -> dict[str, Result]:
    def solved(method: str, cell: mvvjax.Scenario) -> tuple[float, float, float]:
        watch = Deadline(spares_compilation=True)
        solution = mvvjax.solve(cell, method=method, solver=_LIMIT)
        return float(solution.energy_j), float(solution.gap), watch.elapsed_s

    found = {method: np.array([solved(method, cell) for cell in cells]).T for method in _METHODS}
    best_j = np.min([each[0] for each in found.values()], axis=0)
    return {method: Result(energy_j / best_j - 1, *rest) for method, (energy_j, *rest) in found.items()}


def _rows(name: str, results: dict[str, Result]) -> list[list[str]]:
    def percent(share: float) -> str:
        return f"{share:.2%}" if share < 1 else f"{share:,.0%}" if share < 1000 else "over 100,000%"

    return [
        [
            name * (not place),
            f"`{method}`",
            duration(np.median(seconds)),
            percent(excess.mean()),
            percent(excess.max()),
            f"{np.mean(excess < 1e-5):.0%}",
            "" if METHODS[method].is_baseline else f"{gap.mean():.1%}",
        ]
        for place, (method, (excess, gap, seconds)) in enumerate(results.items())
    ]


def _plot(by_users: dict[int, dict[str, Result]], run: Run) -> None:
    figure = new_figure(11, 3.8)
    panels = figure.subplots(1, len(by_users), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (users, results) in zip(panels, by_users.items(), strict=True):
        for method, result in results.items():
            colour, marker, *_ = METHOD_LINES[method]
            place = 1e3 * np.median(result.seconds), min(100 * result.excess.mean(), 1e4)
            axes.plot(*place, marker, color=PALETTE[colour], markersize=9, label=method, clip_on=False)
        axes.set(xscale="log", xlabel="Time per cell (ms)", title=f"{users} users")
        axes.set_yscale("symlog", linthresh=0.01, linscale=0.5)
        axes.set_ylim(0, 1e4)
        axes.grid(color="0.9")
    plain_ticks(panels[0].xaxis)
    plain_ticks(panels[0].yaxis)
    panels[0].set_ylabel("Mean energy above the optimum (%)")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(_METHODS), frameon=False
    )
    save_figure(figure, run.folder / "methods.png")


def _batch(draws: int) -> str:
    cells = [random_cell(seed, users=5) for seed in fresh_seeds(draws)]
    requests = np.stack([cell.requests for cell in cells])

    def energy_j(method: str, requests: Any) -> Any:
        return mvvjax.solve(cells[0].replace(requests=requests), method=method).energy_j

    methods = ("server", "shortlist", "dc-plain")
    with jax.enable_x64():
        timings = timed(*(partial(jax.jit(jax.vmap(partial(energy_j, each))), requests) for each in methods), repeats=5)
    rows = [
        [
            f"`{method}`",
            duration(timing.median_s / draws),
            f"{timing.median_s / timings[0].median_s:.1f}",
            duration(timing.first_s - timing.median_s),
        ]
        for method, timing in zip(methods, timings, strict=True)
    ]
    return table(["Method", "Time per draw", "Over `server`'s", "Compilation"], rows)


def measure(run: Run) -> Blocks:
    seeds, by_users = fresh_seeds(run.size(3, max(_CELLS.values()))), {}
    rows = _rows(f"8 users, two levels ({len(seeds)})", _results([random_cell(seed, 8) for seed in seeds]))
    for users, count in list(_CELLS.items())[: run.size(2, len(_CELLS))]:
        by_users[users] = _results([rayleigh_cell(seed, users, _STATES) for seed in seeds[:count]])
        rows += _rows(f"{users} Rayleigh users ({len(seeds[:count])})", by_users[users])
    _plot(by_users, run)
    header = ["Cells", "Method", "Median time", "Mean excess", "Worst", "Optimal", "Mean stated gap"]
    return {"methods": table(header, rows, seeds), "batches": _batch(run.size(20, 300))}
