from pathlib import Path

import jax
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import mvvjax
from examples.common import CELL, run, solved_draws

DEFAULT = mvvjax.Solver()


def energy_j(penalty_factor: jax.Array, step_factor: jax.Array, requests: jax.Array) -> jax.Array:
    """With the default schedules' first penalty, and all their steps, scaled."""
    penalty, step = DEFAULT.penalty_schedule, DEFAULT.step_schedule
    solver = mvvjax.Solver(
        penalty_schedule=mvvjax.Schedule("geometric", penalty_factor * penalty.start, penalty.end),
        step_schedule=mvvjax.Schedule("geometric", step_factor * step.start, step_factor * step.end),
    )
    return mvvjax.solve(CELL.replace(requests=requests), method="dc-plain", solver=solver).energy_j


def survey(plot: Path, small: bool) -> dict[str, float]:
    """Maps the quality of `dc-plain` over a grid of penalty and step-size schedules, in one vmap."""
    draws, side = (3, 3) if small else (100, 5)
    requests, optima = solved_draws(1, draws)
    penalty_factors, step_factors = np.geomspace(1 / 25, 25, side), np.geomspace(1 / 9, 9, side)
    penalty, step, draw = (
        axis.ravel() for axis in np.meshgrid(penalty_factors, step_factors, range(draws), indexing="ij")
    )
    found_j = np.asarray(jax.jit(jax.vmap(energy_j))(penalty, step, requests[draw])).reshape(side, side, draws)
    excess = (found_j / [optimum.energy_j for optimum in optima] - 1).clip(0).mean(axis=-1)

    figure = Figure(figsize=(6, 4.4), layout="constrained")
    axes = figure.subplots()
    shades = axes.imshow(100 * excess + 1e-3, cmap="Oranges", norm=LogNorm(1e-3, 1e3), origin="lower", aspect="auto")
    figure.colorbar(shades, label="mean energy above the optimum (%)")
    for (row, column), value in np.ndenumerate(100 * excess):
        axes.text(column, row, f"{value:.2f}", ha="center", va="center")
    axes.set_xticks(range(side), [f"{value:.2g}" for value in step_factors * DEFAULT.step_schedule.start])
    axes.set_yticks(range(side), [f"{value:.2g}" for value in penalty_factors * DEFAULT.penalty_schedule.start])
    axes.set(xlabel="first step size", ylabel="first penalty", title="The default is in the middle")
    figure.savefig(plot, dpi=110)
    return {"default excess": excess[side // 2, side // 2], "best excess": excess.min(), "worst excess": excess.max()}


if __name__ == "__main__":
    run(survey, "map-schedules.png")
