from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from matplotlib.figure import Figure

import mvvjax
from examples.common import CELL, run, solved_draws

Layers = list[jax.Array]
# The default, and a higher one that keeps more of the start.
FIRST_PENALTIES = (0.02, 0.3)


def sent_logits(layers: Layers, requests: jax.Array) -> jax.Array:
    hidden = jax.nn.one_hot(CELL.grid.index(requests), CELL.grid.size).sum(axis=-2)
    for weights in layers[:-1]:
        hidden = jax.nn.gelu(hidden @ weights[1:] + weights[0])
    return hidden @ layers[-1][1:] + layers[-1][0]


def train(requests: np.ndarray, sent: np.ndarray, steps: int) -> Layers:
    sizes, random = [CELL.grid.size, 96, 96, CELL.grid.size], np.random.default_rng(0)
    layers = [jnp.asarray(random.normal(size=(a + 1, b)) / a**0.5) for a, b in zip(sizes, sizes[1:], strict=False)]
    optimiser = optax.adamw(optax.cosine_decay_schedule(1e-2, steps), weight_decay=0.05)

    def loss(layers: Layers) -> jax.Array:
        return optax.sigmoid_binary_cross_entropy(sent_logits(layers, requests), sent).mean()

    def step(_: int, state: tuple) -> tuple:
        updates, memory = optimiser.update(jax.grad(loss)(state[0]), state[1], state[0])
        return optax.apply_updates(state[0], updates), memory

    return jax.lax.fori_loop(0, steps, step, (layers, optimiser.init(layers)))[0]


@jax.jit
@jax.vmap
def energies_j(requests: jax.Array, start: jax.Array) -> jax.Array:
    """[schedule, start]. A start of all zeros leaves it random."""

    def solve(first_penalty: jax.Array, start: jax.Array) -> jax.Array:
        solver = mvvjax.Solver(restarts=1, penalty_schedule=mvvjax.Schedule("geometric", first_penalty, 5.0))
        return mvvjax.solve(CELL.replace(requests=requests), method="dc-plain", solver=solver, start=start).energy_j

    both_starts = jax.vmap(solve, (None, 0))
    return jax.vmap(both_starts, (0, None))(jnp.array(FIRST_PENALTIES), jnp.stack([0 * start, start]))


def learn(plot: Path, small: bool) -> dict[str, float]:
    """Trains a network on proven optima to predict the DC loop's start, and tries it on unseen requests."""
    seen, trials, steps = (150, 20, 200) if small else (4000, 300, 1500)
    requests, optima = solved_draws(0, seen + trials)
    known = set(map(tuple, np.sort(requests[:seen])))
    unseen = np.array([draw for draw in range(seen, seen + trials) if tuple(np.sort(requests[draw])) not in known])
    layers = train(requests[:seen], np.array([optimum.y.max(axis=0) for optimum in optima[:seen]]), steps)
    sent = jax.nn.sigmoid(sent_logits(layers, requests[unseen]))
    found_j = energies_j(requests[unseen], 3 * sent[:, None] * np.ones((CELL.users, 1)))
    excess = np.asarray(found_j).reshape(len(unseen), -1).T / [optima[draw].energy_j for draw in unseen] - 1

    names = [f"{start} start, first penalty {first}" for first in FIRST_PENALTIES for start in ("random", "learned")]
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for name, values, style in zip(names, excess, [":", "-", "-.", "--"], strict=True):
        axes.ecdf(100 * np.maximum(values, 0), label=name, linestyle=style)
    axes.set(xlabel="energy above the optimum, one restart (%)", ylabel="share of unseen requests", xlim=(-1, 40))
    axes.legend()
    figure.savefig(plot, dpi=110)
    return {"unseen draws": len(unseen)} | {f"mean excess, {n}": e.mean() for n, e in zip(names, excess, strict=True)}


if __name__ == "__main__":
    run(learn, "learn-start.png")
