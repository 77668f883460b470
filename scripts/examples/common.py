"""The cell and the command line that the examples share."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
from manual import Blocks, publish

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


Figures = dict[str, Any]


def run(
    example: Callable[[Path, bool], Figures], default_plot: str, for_manual: Callable[[Figures], Blocks] | None = None
) -> None:
    parser = argparse.ArgumentParser(description=example.__doc__)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--small", action="store_true", help="a quick run")
    size.add_argument("--publish", action="store_true", help="also writes the figures and the plots into the manual")
    parser.add_argument("--plot", type=Path, default=Path("out/examples", default_plot))
    arguments = parser.parse_args()
    arguments.plot.parent.mkdir(parents=True, exist_ok=True)
    mvvjax.enable_cache()
    matplotlib.rcParams["pdf.fonttype"] = 42  # and not Type 3, in the figures that an example draws itself
    figures = example(arguments.plot, arguments.small)
    for name, value in figures.items():
        print(f"{name}:\n{value}" if isinstance(value, str) else f"{name}: {value:.4g}")
    print("Wrote", *(plots := sorted(arguments.plot.parent.glob(f"{arguments.plot.stem}*.png"))))
    if arguments.publish:
        publish(for_manual(figures) if for_manual else {}, plots)
