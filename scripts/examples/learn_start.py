import functools
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from matplotlib.figure import Figure

import mvvjax
from examples.common import run

DROPS = Path(__file__).parents[2] / "configs" / "drops.toml"
Layers = list[np.ndarray]


def features(grid: mvvjax.ViewGrid, requests: np.ndarray, loss_db: np.ndarray) -> np.ndarray:
    """For each view: how many users request it, and how weak the weakest of them is."""
    wants = grid.index(requests)[..., None] == np.arange(grid.size)
    return np.concatenate([wants.sum(axis=-2), (wants * (loss_db[..., None] - 88) / 6).max(axis=-2)], axis=-1)


def sent_logits(layers: Layers, hidden: np.ndarray) -> np.ndarray:
    """With operators alone, so that it runs on NumPy's arrays and on JAX's."""
    for weights in layers[:-1]:
        hidden = (hidden @ weights[1:] + weights[0]).clip(0)
    return hidden @ layers[-1][1:] + layers[-1][0]


def train(inputs: np.ndarray, sent: np.ndarray, steps: int) -> Layers:
    sizes, random = [inputs.shape[1], 256, 256, sent.shape[1]], np.random.default_rng(0)
    layers = [jnp.asarray(random.normal(size=(a + 1, b)) / a**0.5) for a, b in zip(sizes, sizes[1:], strict=False)]
    optimiser = optax.adamw(optax.cosine_decay_schedule(5e-3, steps), weight_decay=0.1)

    def loss(layers: Layers, batch: jax.Array) -> jax.Array:
        logits = sent_logits(layers, jnp.asarray(inputs)[batch])
        return optax.sigmoid_binary_cross_entropy(logits, jnp.asarray(sent)[batch]).mean()

    def step(state: tuple, batch: jax.Array) -> tuple[tuple, None]:
        updates, memory = optimiser.update(jax.grad(loss)(state[0], batch), state[1], state[0])
        return (optax.apply_updates(state[0], updates), memory), None

    batches = random.integers(len(inputs), size=(steps, 256))
    return jax.device_get(jax.lax.scan(step, (layers, optimiser.init(layers)), batches)[0][0])


def network(layers: Layers, scenario: mvvjax.Scenario) -> np.ndarray:
    """A method: it sends the views that the network names, and also the request of any user whom they do not serve."""
    grid, loss_db = scenario.grid, -10 * np.log10(scenario.channel.gains.mean(axis=0))
    logits, wanted = sent_logits(layers, features(grid, scenario.requests, loss_db)), grid.index(scenario.requests)
    sent, reach = set(np.flatnonzero(logits > 0)), grid.steps(scenario.max_distance)

    def nearest(view: int) -> list[int]:
        left = max((each for each in sent if view - reach <= each <= view), default=None)
        right = min((each for each in sent if view <= each <= view + reach), default=None)
        return [view] if None in (left, right) else [left, right]

    for view in sorted(wanted, key=lambda view: -logits[view]):
        sent.update(nearest(view))
    return np.array([np.isin(np.arange(grid.size), nearest(view)) for view in wanted], float)


def learn(plot: Path, small: bool) -> dict[str, float]:
    """Labels drops with a sweep, trains a network on them, and runs it as a method on drops that it has not seen."""
    seen, unseen, steps = (300, 30, 200) if small else (20_000, 1000, 6000)
    with tempfile.TemporaryDirectory() as folder:
        overrides = {"sweep.methods": ["exact"], "sweep.draws": seen}
        labelled = mvvjax.load_sweep(mvvjax.sweep(DROPS, Path(folder, "labels"), overrides=overrides).folder)
        labels = labelled.arrays("exact")
        inputs = features(labelled.scenario(0).grid, labels["requests"], labels["path_loss_db"])
        own = {"network": functools.partial(network, train(inputs, labels["y"].max(axis=1), steps))}
        overrides = {"sweep.seed": 8, "sweep.draws": unseen, "sweep.batch": not small}
        trial = mvvjax.sweep(DROPS, Path(folder, "trial"), overrides=overrides, methods=own)
        energies_j = {
            row["method"]: mvvjax.load_sweep(trial.folder).arrays(row["method"])["energy_j"] for row in trial.summary
        }

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for name, style in (("shortlist", "-"), ("network", "--"), ("server", ":")):
        axes.ecdf(100 * (energies_j[name] / energies_j["exact"] - 1).clip(0), label=name, linestyle=style)
    axes.set(xlabel="Energy above the optimum (%)", ylabel="Share of unseen drops", xlim=(-2, 100), ylim=(0, 1.02))
    axes.legend(loc="center right")
    figure.savefig(plot, dpi=110)
    columns = {"mean excess": "excess_mean", "share optimal": "at_optimum_share", "seconds a draw": "seconds_mean"}
    return {f"{row['method']}, {name}": row[column] for row in trial.summary for name, column in columns.items()}


if __name__ == "__main__":
    run(learn, "learn-start.png")
