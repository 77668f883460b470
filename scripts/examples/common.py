"""The cell and the command line that the examples share."""

import argparse
from collections.abc import Callable
from pathlib import Path

import matplotlib

import mvvjax

CONFIGS = Path(__file__).parents[2] / "configs"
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


def run(example: Callable[[Path, bool], dict[str, float]], default_plot: str) -> None:
    parser = argparse.ArgumentParser(description=example.__doc__)
    parser.add_argument("--small", action="store_true", help="a quick run")
    parser.add_argument("--plot", type=Path, default=Path("out/examples", default_plot))
    arguments = parser.parse_args()
    arguments.plot.parent.mkdir(parents=True, exist_ok=True)
    mvvjax.enable_cache()
    matplotlib.rcParams["pdf.fonttype"] = 42  # and not Type 3, in the figures that an example draws itself
    for name, value in example(arguments.plot, arguments.small).items():
        print(f"{name}: {value:.4g}")
    print(f"Wrote {arguments.plot}")
