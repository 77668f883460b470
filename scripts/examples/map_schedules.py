import itertools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from benchmarks.street import street_cell
from manual import Blocks, table
from matplotlib.figure import Figure

import mvvjax
from examples.common import run

DEFAULT = mvvjax.Solver()
STAGES = np.arange(DEFAULT.stages)
DEFAULT_SCHEDULES = np.stack(
    [each.values(DEFAULT.stages) for each in (DEFAULT.penalty_schedule, DEFAULT.step_schedule)]
)
# A schedule is the default one times factors, whose logarithms are given at this many evenly spaced stages.
KNOTS = 4
Cells = list[mvvjax.Scenario]


def street_cells(first_seed: int, count: int, users: int) -> Cells:
    """Those that the peak power can serve."""
    cells = (street_cell(seed, users) for seed in itertools.count(first_seed))
    return list(itertools.islice((cell for cell in cells if mvvjax.solve(cell, method="server").ok), count))


def schedules_of(log_factors: jax.Array) -> jax.Array:
    """[2, stages] penalties and step sizes, from [2, KNOTS]."""
    between = np.array([np.interp(STAGES, np.linspace(0, STAGES[-1], KNOTS), unit) for unit in np.eye(KNOTS)])
    return DEFAULT_SCHEDULES * jnp.exp(log_factors @ between)


def solver_of(log_factors: jax.Array) -> mvvjax.Solver:
    penalties, step_sizes = schedules_of(log_factors)
    return mvvjax.Solver(penalty_schedule=penalties, step_schedule=step_sizes)


def excess(candidates: list[np.ndarray], cells: Cells) -> np.ndarray:
    """[candidates, cells], of `dc-plain` over the best of all their answers and `shortlist`'s; at most 100%."""
    found_j = np.array(
        [
            [mvvjax.solve(cell, method="dc-plain", solver=solver).energy_j for cell in cells]
            for solver in map(solver_of, candidates)
        ]
    )
    best_j = np.minimum(found_j.min(axis=0), [mvvjax.solve(cell, method="shortlist").energy_j for cell in cells])
    return np.minimum(found_j / best_j - 1, 1)


@jax.jit
def downhill(log_factors: jax.Array, cell: mvvjax.Scenario) -> jax.Array:
    """Only the direction: through 300 steps, a few cells' gradients dwarf the others'."""

    def loss(log_factors: jax.Array) -> jax.Array:
        ends = mvvjax.dc_unrolled(cell, solver=solver_of(log_factors))
        return (jnp.log(ends.objective) + ends.gap / cell.users).mean()

    slope = jax.grad(loss)(log_factors)
    slope /= jnp.abs(slope).max() + 1e-30
    return slope / (jnp.linalg.norm(slope) + 1e-30)


def learned(cells: Cells, steps: int) -> np.ndarray:
    optimiser, log_factors = optax.adam(optax.cosine_decay_schedule(0.03, steps)), jnp.zeros((2, KNOTS))
    memory = optimiser.init(log_factors)
    for cell in itertools.islice(itertools.cycle(cells), steps):
        update, memory = optimiser.update(downhill(log_factors, cell), memory)
        log_factors += update
    return np.asarray(log_factors)


def survey(plot: Path, small: bool) -> dict[str, float]:
    """Tunes the DC loop's schedules by a grid and by gradients, and tries both on cells that neither has seen."""
    users, seen, unseen, side, steps = (8, 2, 3, 3, 4) if small else (20, 40, 200, 5, 120)
    training = street_cells(0, seen, users)
    first_penalties, step_scales = np.geomspace(1 / 4, 64, side), np.geomspace(1 / 8, 2, side)
    grid = [
        np.stack([np.log(first) * np.linspace(1, 0, KNOTS), np.full(KNOTS, np.log(scale))])
        for first, scale in itertools.product(first_penalties, step_scales)
    ]
    on_grid = excess(grid, training).mean(axis=1)
    rivals = {
        "default": np.zeros((2, KNOTS)),
        "best of the grid": grid[on_grid.argmin()],
        "learned": learned(training, steps),
    }
    trial = dict(zip(rivals, excess(list(rivals.values()), street_cells(1000, unseen, users)), strict=True))

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    axes, *curves = figure.subplots(1, 3, width_ratios=[1.3, 1, 1])
    axes.imshow(np.log(on_grid.reshape(side, side) + 1e-3), cmap="Oranges", vmax=0, origin="lower", aspect="auto")
    for (row, column), value in np.ndenumerate(100 * on_grid.reshape(side, side)):
        axes.text(column, row, f"{value:.1f}", ha="center", va="center", color="white" if value > 20 else "black")
    axes.set_xticks(range(side), [f"{value:.2g}" for value in step_scales * DEFAULT_SCHEDULES[1, 0]])
    axes.set_yticks(range(side), [f"{value:.2g}" for value in first_penalties * DEFAULT_SCHEDULES[0, 0]])
    axes.set(xlabel="First step size", ylabel="First penalty", title="Mean excess on the grid (%)")
    for (name, log_factors), style in zip(rivals.items(), ("-", "--", ":"), strict=True):
        for panel, values in zip(curves, schedules_of(log_factors), strict=True):
            panel.plot(STAGES + 1, values, style, label=f"{name}: {trial[name].mean():.2%}")
    curves[0].set(xlabel="Stage", ylabel="Penalty", yscale="log", xticks=[1, 10, 20])
    curves[1].set(xlabel="Stage", ylabel="Step size", ylim=(0, None), xticks=[1, 10, 20])
    curves[0].yaxis.set_major_formatter("{x:g}")
    curves[0].legend(title="Excess on unseen cells", fontsize="small")
    figure.savefig(plot, dpi=100)
    figures = {f"{name}, mean excess": each.mean() for name, each in trial.items()}
    for name in list(trial)[1:]:
        figures[f"{name}, standard error of its lead"] = (trial[name] - trial["default"]).std(ddof=1) / unseen**0.5
    figures["learned, largest change of a schedule, as a logarithm"] = np.abs(rivals["learned"]).max()
    return figures | {"worst of the grid, on the training cells": on_grid.max()}


def for_manual(figures: dict[str, float]) -> Blocks:
    def row(name: str) -> list[str]:
        error = figures.get(f"{name}, standard error of its lead")
        return [name.capitalize(), f"{figures[f'{name}, mean excess']:.1%}", "" if error is None else f"{error:.1%}"]

    header = ["Schedules", "Mean excess", "Standard error of the difference from the default"]
    return {"map-schedules": table(header, map(row, ("default", "best of the grid", "learned")))}


if __name__ == "__main__":
    run(survey, "map-schedules.png", for_manual)
