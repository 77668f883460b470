"""The cell and the command line that the examples share."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np

import mvvjax

CELL = mvvjax.Scenario(
    cameras=5,
    subdivisions=5,
    rate_bps=18.59e6,
    bandwidth_hz=1e7,
    slot_s=0.1,
    channel=mvvjax.Channel.independent([0.5e-10, 1.5e-10], [0.5, 0.5], users=5),
    requests=[1.4, 2, 2.6, 3.8, 4.4],
    server_synthesis_j=1e-3,
    user_synthesis_j=1e-3,
    user_weight=2,
)


def solved_draws(seed: int, count: int) -> tuple[np.ndarray, list[mvvjax.Solution]]:
    """Uniform requests [count, K], and the proven optimum for each."""
    requests = np.random.default_rng(seed).choice(CELL.grid.views, (count, CELL.users))
    return requests, [mvvjax.solve(CELL.replace(requests=row), method="exact") for row in requests]


def run(example: Callable[[Path, bool], dict[str, float]], default_plot: str) -> None:
    parser = argparse.ArgumentParser(description=example.__doc__)
    parser.add_argument("--small", action="store_true", help="a quick run")
    parser.add_argument("--plot", type=Path, default=Path(default_plot))
    arguments = parser.parse_args()
    for name, value in example(arguments.plot, arguments.small).items():
        print(f"{name}: {value:.4g}")
