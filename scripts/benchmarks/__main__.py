"""Runs the benchmarks on the device that JAX finds. A whole run writes its tables and plots into the manual."""

import argparse
import datetime
import os
import platform
import random
import time
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path

import jax
from manual import Blocks, publish, table, write

from benchmarks.harness import Run, as_text, in_new_process, measure_part, process_pool

_TIMED = (
    "allocation",
    "batch",
    "gradient",
    "against_milp",
    "dc",
    "methods",
    "proofs",
    "large_cells",
    "scaling",
    "sweeps",
    "start_up",
)
# These time nothing, so they share the cores. The longest come first.
_COUNTED = ("stress_counts", "gpu", "stadium", "against_brute_force", "channels")
_PACKAGES = ("mvvjax", "jax", "cvxpy", "clarabel", "ecos", "moreau", "highspy", "pyscipopt", "cvxpylayers")
_HEADLINE = "-headline"


def _machine(run: Run, minutes: float) -> str:
    processor, cpu_info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if cpu_info.exists():
        names = [line.partition(":")[2] for line in cpu_info.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].strip() if names else processor
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    return (
        f"This run, of {datetime.date.today()}, took {minutes:.0f} minutes on {os.cpu_count()} cores of {processor}. "
        f"JAX's device was `{jax.devices()[0].device_kind}`, and `--seed {run.seed}` draws the same cells again.\n"
        f"It used Python {platform.python_version()}, {packages}.\n"
    )


def _measured(parts: Sequence[str], run: Run) -> Iterator[Blocks]:
    """A timed part has a process of its own, so that it takes the same time alone as in a whole run."""
    yield from (in_new_process(measure_part, part, run) for part in parts if part in _TIMED)
    with process_pool() as pool:
        for job in [pool.submit(measure_part, part, run) for part in parts if part in _COUNTED]:
            yield job.result()


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_TIMED + _COUNTED, help="some parts; the manual is left alone")
    parser.add_argument("--quick", action="store_true", help="fewer and smaller cases; the manual is left alone")
    parser.add_argument("--seed", type=int, help="fixes the cells; by default they are new, and so not tuned to")
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"), help="the folder for results.md and plots")
    arguments = parser.parse_args()
    seed = random.randrange(10**6, 10**9) if arguments.seed is None else arguments.seed
    run, blocks, began_s = Run(arguments.quick, arguments.out, seed), Blocks(), time.monotonic()
    run.folder.mkdir(parents=True, exist_ok=True)
    for measured in _measured(arguments.only or _TIMED + _COUNTED, run):
        blocks |= measured | {"machine": _machine(run, (time.monotonic() - began_s) / 60)}
        write(run.folder / "results.md", as_text(blocks))
    if not (arguments.only or arguments.quick):
        headlines = "".join(blocks.pop(name) for name in list(blocks) if name.endswith(_HEADLINE))
        header = table(["Work, on ten street users", "mvvjax", "The fastest conic solver", "Times faster"], [])
        publish(blocks | {"headlines": header + headlines}, run.folder.glob("*.png"))


if __name__ == "__main__":
    main()
