import functools
from pathlib import Path

import numpy as np

import mvvjax
from examples.common import CONFIGS, run

LABELS = {
    "exact": "Optimum",
    "shortlist": "Shortlist",
    "server": "Server synthesis",
    "user": "User synthesis",
    "unicast": "Unicast",
    "equal-time": "Equal time",
}


def spectators(stadium: mvvjax.Scenario, seed: int, draw: int) -> mvvjax.Scenario:
    """Anywhere in the stand, or now and then behind it in the concourse. Most watch the middle of the line."""
    random, users = np.random.default_rng([seed, draw]), stadium.users
    loss_db = random.uniform(73, 115, users) + 25 * (random.random(users) < 1 / 16)
    gains = random.exponential(size=(64, users)) * 10 ** (-loss_db / 10)
    requests = stadium.grid.views[random.normal(10, 4, users).round().clip(0, 20).astype(int)]
    return stadium.replace(channel=mvvjax.Channel(gains, sampled=True), requests=requests)


def study(plot: Path, small: bool) -> dict[str, float]:
    """Sweeps the stadium over users and bandwidth with every baseline, and makes a paper's two figures and table."""
    counts, bandwidths_hz, draws = ([3, 4], [10e6, 20e6], 2) if small else ([4, 8, 12, 16], [10e6, 20e6, 40e6], 40)
    tables = {
        "solver": {"time_limit_s": 5},
        "sweep": {
            "methods": list(LABELS),
            "draws": draws,
            "vary": {"users.count": counts, "link.bandwidth_hz": bandwidths_hz},
        },
    }
    cells = functools.partial(spectators, mvvjax.load(CONFIGS / "stadium.toml"))
    stored = mvvjax.load_sweep(mvvjax.sweep(tables, plot.with_name(f"{plot.stem}-sweep"), cells=cells).folder)

    usual = {"link.bandwidth_hz": 20e6}
    figures = {
        plot: stored.plot("energy", at=usual, scale="log", labels=LABELS, size="ieee"),
        plot.with_stem(f"{plot.stem}-cdf"): stored.plot(
            "energy", at=usual | {"users.count": counts[-1]}, distribution=True, labels=LABELS, size="ieee"
        ),
    }
    for path, figure in figures.items():
        figure.savefig(path)
        figure.savefig(path.with_suffix(".pdf"))
    plot.with_suffix(".tex").write_text(stored.to_latex("energy", labels=LABELS), encoding="utf-8")

    point = stored.points.index({"users.count": counts[-1]} | usual)
    rows = {method: stored.arrays(method, point) for method in LABELS}
    names = {"energy_j": "energy per slot (J)", "unserved_users": "users not served"}
    return {f"{method}, {words}": rows[method][name].mean() for name, words in names.items() for method in LABELS}


if __name__ == "__main__":
    run(study, "stadium-study.png")
