from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from manual import Blocks
from matplotlib.figure import Figure

import mvvjax
from examples.common import CELL, run

USERS_M = np.array([[10, 20], [25, 85], [30, 70], [90, 15], [75, 60]], float)
FADING = CELL.channel.gains / CELL.channel.gains.mean()


def transmit_j(place_m: jax.Array) -> jax.Array:
    squared_m2 = ((USERS_M - place_m) ** 2).sum(axis=1) + 10**2  # the antenna is 10 m up
    channel = mvvjax.Channel(FADING * 1e-4 * squared_m2**-1.75, CELL.channel.probabilities)
    selection = [[1.4], [1.4, 2.4], [2.4], [3.4, 4.4], [4.4]]
    return mvvjax.solve(CELL.replace(channel=channel, requests=[1.4, 2, 2.4, 3.8, 4.4], selection=selection)).transmit_j


def place(plot: Path, small: bool) -> dict[str, float]:
    """Places an access point by gradient descent through the solver, and compares with a grid search."""
    steps, side = (40, 11) if small else (80, 41)
    optimiser = optax.adam(optax.cosine_decay_schedule(6.0, steps))

    def descend(state: tuple, _: None) -> tuple[tuple, jax.Array]:
        place_m, memory = state
        update, memory = optimiser.update(jax.grad(lambda at: jnp.log(transmit_j(at)))(place_m), memory)
        return (place_m + update, memory), place_m

    start_m = jnp.array([95.0, 95.0])
    (end_m, _), path_m = jax.lax.scan(descend, (start_m, optimiser.init(start_m)), length=steps)
    axis_m = np.linspace(0, 100, side)
    grid_m = np.stack(np.meshgrid(axis_m, axis_m), axis=-1).reshape(-1, 2)
    energies_j = jax.vmap(transmit_j)(np.vstack([grid_m, end_m]))
    grid_j, end_j = np.asarray(energies_j[:-1]), float(energies_j[-1])

    figure = Figure(figsize=(6.2, 5.4), layout="constrained")
    axes = figure.subplots()
    filled = axes.contourf(axis_m, axis_m, 10 * np.log10(grid_j / 1e-3).reshape(side, side), 16, cmap="Blues")
    figure.colorbar(filled, label="transmit energy (dB over 1 mJ)")
    axes.plot(*USERS_M.T, "k^", label="users")
    axes.plot(*path_m.T, ".-", color="tab:orange", label=f"descent, {steps} solves")
    axes.plot(*grid_m[grid_j.argmin()], "k+", markersize=14, label=f"best of {side**2} grid points")
    axes.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")
    figure.legend(loc="outside upper center", ncols=3)
    figure.savefig(plot, dpi=110)
    return {"descent_j": end_j, "grid_search_j": float(grid_j.min())}


def for_manual(figures: dict[str, float]) -> Blocks:
    descent_mj, grid_mj = 1e3 * figures["descent_j"], 1e3 * figures["grid_search_j"]
    return {
        "place-access-point": f"It reaches {descent_mj:.3f} mJ, against {grid_mj:.3f} mJ at the grid's best point.\n"
    }


if __name__ == "__main__":
    run(place, "place-access-point.png", for_manual)
