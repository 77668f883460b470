import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from manual import Blocks, table

import mvvjax
from examples.common import CONFIGS, run

Layers = list[np.ndarray]
Batch = dict[str, Any]
METHODS = ["exact", "shortlist", "server"]


def scores(layers: Layers, cell: mvvjax.Scenario) -> Any:
    """For any number of users: each entry of y sees its view's other users, and its user's other views."""
    xp, grid = jnp if isinstance(layers[0], jax.Array) else np, cell.grid
    offset = grid.views - cell.requests[:, None]
    is_present = True if cell.unserved_j is None else cell.unserved_j[:, None] > 0
    is_usable = (is_present & (abs(offset) < cell.max_distance + 1e-3))[..., None]
    weakness = -xp.log10(cell.channel.gains.mean(axis=0))[:, None] - 9.5
    features = offset, abs(offset), abs(offset) < 1e-3, grid.is_virtual, weakness, weakness.clip(0) ** 2, 1
    hidden = xp.stack([each + 0 * offset for each in features], axis=-1) @ layers[0]
    for own, of_view, of_user in layers[1:-1]:
        active = hidden.clip(0) * is_usable
        hidden += active @ own + active.max(axis=0) @ of_view + (active.max(axis=1) @ of_user)[:, None]
    return hidden.clip(0) @ layers[-1]


def network(layers: Layers, cell: mvvjax.Scenario) -> np.ndarray:
    return mvvjax.rounded_y(cell, mvvjax.fractional_y(cell, scores(layers, cell)))


def labelled(stored: mvvjax.StoredSweep) -> Batch:
    """Every point's optima in one table. Users whom it costs nothing to leave out pad the smaller cells."""
    points = [stored.arrays("exact", point, gains=True) for point in range(len(stored.points))]
    most, parts = max(each["y"].shape[1] for each in points), []
    for own in points:
        more = (0, most - own["y"].shape[1])
        part = {
            "requests": np.pad(own["requests"], ((0, 0), more), "edge"),
            "gains": np.pad(own["gains"], ((0, 0), (0, 0), more), "edge"),
            "unserved_j": np.pad(np.full(own["requests"].shape, np.inf), ((0, 0), more)),
            "y": np.pad(own["y"], ((0, 0), more, (0, 0))),
            "energy_j": own["energy_j"],
        }
        parts.append({name: array[own["ok"]] for name, array in part.items()})
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *parts)


def imitation(_: mvvjax.Scenario, y: jax.Array, drop: Batch) -> jax.Array:
    return -(drop["y"] * jnp.log(y + 1e-9)).sum()


def energy(cell: mvvjax.Scenario, y: jax.Array, drop: Batch) -> jax.Array:
    """The paper's penalty keeps y near a binary one, so that the rounding loses little."""
    share = mvvjax.relaxed_energy_j(cell, y) / drop["energy_j"]
    return jnp.log(jnp.where(jnp.isfinite(share), share, 1)) + 0.05 * (y * (1 - y)).sum()


def train(
    layers: Layers, cell: mvvjax.Scenario, drops: Batch, loss: Callable[..., jax.Array], rate: float, shape: tuple
) -> Layers:
    """`shape` is the steps, and the drops in each."""
    optimiser = optax.chain(optax.clip_by_global_norm(1), optax.adam(optax.cosine_decay_schedule(rate, shape[0])))

    def of_one(layers: Layers, drop: Batch) -> jax.Array:
        channel = mvvjax.Channel(drop["gains"])
        own = cell.replace(channel=channel, requests=drop["requests"], unserved_j=drop["unserved_j"])
        return loss(own, mvvjax.fractional_y(own, scores(layers, own)), drop)

    def step(state: tuple, places: jax.Array) -> tuple[tuple, None]:
        batch = jax.tree.map(lambda array: array[places], drops)
        gradient = jax.grad(lambda layers: jax.vmap(of_one, (None, 0))(layers, batch).mean())(state[0])
        updates, memory = optimiser.update(gradient, state[1])
        return (optax.apply_updates(state[0], updates), memory), None

    batches = np.random.default_rng(0).integers(len(drops["y"]), size=shape)
    return jax.device_get(jax.lax.scan(step, (layers, optimiser.init(layers)), batches)[0][0])


def street(out: Path, counts: list[int], own: dict[str, Any] | None = None, **table: Any) -> mvvjax.StoredSweep:
    overrides = {"link.bandwidth_hz": 20e6, "channel.samples": 32, "sweep.vary": {"users.count": counts}}
    overrides |= {f"sweep.{key}": value for key, value in table.items()}
    return mvvjax.load_sweep(mvvjax.sweep(CONFIGS / "street.toml", out, overrides=overrides, methods=own).folder)


def learn(plot: Path, small: bool) -> dict[str, float]:
    """Labels street cells with a sweep, trains a network on them, and runs it as a method on cells that are new."""
    counts, seen, unseen, steps = ([3, 4], 100, 20, (300, 5)) if small else ([4, 7, 10], 2000, 300, (8000, 600))
    random, width = np.random.default_rng(0), 48
    shapes = [(7, width), *[(3, width, width)] * 4, (width,)]
    first = [random.normal(size=shape).astype(np.float32) / 12 for shape in shapes]
    with tempfile.TemporaryDirectory() as folder:
        labels = street(Path(folder, "labels"), counts, methods=["exact"], draws=seen, keep=["y"])
        drops, cell = labelled(labels), labels.scenario(0, len(counts) - 1)
        imitating = train(first, cell, drops, imitation, 5e-3, (steps[0], 32))
        tuned = train(imitating, cell, drops, energy, 3e-4, (steps[1], 16))
        own = {"imitating": functools.partial(network, imitating), "tuned": functools.partial(network, tuned)}
        trial = street(Path(folder, "trial"), counts, own, methods=METHODS, draws=unseen, seed=8, batch=not small)
        shown = [*METHODS[1:], *own]
        trial.plot("excess", methods=shown, labels={name: f"network, {name}" for name in own}).savefig(plot, dpi=110)
        energies_j = {
            name: np.concatenate([trial.arrays(name, point)["energy_j"] for point in range(len(counts))])
            for name in trial.methods
        }

    figures, is_feasible = {}, np.isfinite(energies_j["exact"])
    for name in shown:
        found = energies_j[name][is_feasible] / energies_j["exact"][is_feasible] - 1
        figures[f"{name}, mean excess"] = found[np.isfinite(found)].mean()
        figures[f"{name}, share optimal"] = np.mean(found < 1e-5)
        figures[f"{name}, share with no answer"] = np.mean(~np.isfinite(found))
    return figures


def for_manual(figures: dict[str, float]) -> Blocks:
    names = {"shortlist": "`shortlist`", "tuned": "The network, tuned", "imitating": "The network, imitating"}
    columns = {"mean excess": ".2%", "share optimal": ".0%", "share with no answer": ".1%"}
    rows = [
        [words, *(format(figures[f"{name}, {column}"], form) for column, form in columns.items())]
        for name, words in (names | {"server": "`server`"}).items()
    ]
    return {"learn-start": table(["Method", "Mean energy above the optimum", "Optimal", "No answer"], rows)}


if __name__ == "__main__":
    run(learn, "learn-start.png", for_manual)
