"""Timing, the tables' cells, and the cells that the benchmarks share."""

import json
import multiprocessing
import os
import random
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import mvvjax

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "data" / "cases"
DROPS = ROOT / "configs" / "drops.toml"
LINK = {"rate_bps": 18.59e6, "bandwidth_hz": 1e7, "slot_s": 0.1}
# The gap that both sides of a comparison get. The default is 1e-8, which takes about one more step.
SOLVER = mvvjax.Solver(tolerance=1e-6)

# Pieces of Markdown, by the name of their place in the manual.
Blocks = dict[str, str]


class Run(NamedTuple):
    is_quick: bool
    folder: Path  # for plots

    def size(self, quick: int, full: int) -> int:
        return quick if self.is_quick else full


class Timing(NamedTuple):
    first_s: float  # includes any compilation
    median_s: float


def seconds(call: Callable[[], Any]) -> float:
    started = time.perf_counter()
    jax.block_until_ready(call())
    return time.perf_counter() - started


def timed(*calls: Callable[[], Any], repeats: int) -> list[Timing]:
    """Takes the calls in turn, so that a slow spell of the machine falls on all of them."""
    firsts = [seconds(call) for call in calls]
    samples = np.array([[seconds(call) for call in calls] for _ in range(repeats)])
    return [Timing(first, float(median)) for first, median in zip(firsts, np.median(samples, axis=0), strict=True)]


def fresh_seeds(count: int) -> range:
    """Nothing can have been tuned to these."""
    first = random.SystemRandom().randrange(10**6, 10**9)
    return range(first, first + count)


def in_new_processes(function: Callable[..., Any], *arguments: Any, count: int = 1) -> list[Any]:
    """All at once."""
    with ProcessPoolExecutor(count, mp_context=multiprocessing.get_context("spawn")) as pool:
        return [each.result() for each in [pool.submit(function, *arguments) for _ in range(count)]]


def probed(tree: Path, name: str, *arguments: Any) -> Any:
    """A function of `probes.py`, on the package in this checkout, with nothing compiled."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("probes.py")), name, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(tree), "JAX_ENABLE_COMPILATION_CACHE": "false"}
    return json.loads(subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def peak_mb() -> float:
    """Of this process."""
    if sys.platform == "linux":
        # Here getrusage starts from the parent's peak, which could hide this process's own.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |\n"


def table(header: Sequence[str], rows: Sequence[Sequence[str]], seeds: range | None = None) -> str:
    text = "".join(map(line, [header, ["---"] * len(header), *rows]))
    return f"\n{text}\n" + (f"Seeds from {seeds[0]}.\n\n" if seeds else "")


def _rounded(value: float) -> str:
    """Two digits, which is all that a timing here has."""
    return f"{float(f'{value:.2g}'):,g}"


def duration(spent_s: float) -> str:
    if not np.isfinite(spent_s):
        return "no answer"
    if spent_s < 0.995e-4:
        return f"{_rounded(1e6 * spent_s)} µs"
    return f"{_rounded(spent_s)} s" if spent_s >= 0.995 else f"{_rounded(1e3 * spent_s)} ms"


def median_of_solved(spent_s: Any) -> float:
    """A solve with no checked answer has no finite time, and is left out. NaN if none is left."""
    solved_s = [each for each in spent_s if np.isfinite(each)]
    return float(np.median(solved_s)) if solved_s else np.nan


def median_duration(spent_s: Any) -> str:
    """Over the instances that got an answer, which are counted if they are not all."""
    solved = np.isfinite(spent_s).sum()
    return duration(median_of_solved(spent_s)) + f" ({solved} of {len(spent_s)})" * int(0 < solved < len(spent_s))


def times(ratios: Any) -> str:
    """The median and the range. A peer that gave no checked answer gives no ratio."""
    if not (known := [ratio for ratio in ratios if np.isfinite(ratio)]):
        return "no ratio"
    low, median, high = map(_rounded, np.percentile(known, [0, 50, 100]))
    return median if low == high else f"{median} ({low} to {high})"


def random_cell(seed: int, users: int, loss_db: float = 100, spread_db: float = 0, **changes: Any) -> mvvjax.Scenario:
    """The paper's parameters, with uniform requests and path losses spread evenly around `loss_db`."""
    generator = np.random.default_rng(seed)
    fields = {"cameras": 5, "subdivisions": 5, "server_synthesis_j": 1e-3, "user_synthesis_j": 1e-3} | changes
    views = mvvjax.ViewGrid(fields["cameras"], fields["subdivisions"]).views
    levels = np.outer(10 ** (-(loss_db + spread_db * generator.uniform(-0.5, 0.5, users)) / 10), [0.5, 1.5])
    if "channel" not in fields:
        fields["channel"] = mvvjax.Channel.independent(levels, [0.5, 0.5])
    return mvvjax.Scenario(requests=generator.choice(views, users), user_weight=2.0, **LINK, **fields)


def rayleigh_channel(seed: int, users: int, states: int) -> mvvjax.Channel:
    """With path losses of 85 to 95 dB, which do not depend on the number of states."""
    generator = np.random.default_rng(seed)
    mean_gains = 10 ** -generator.uniform(8.5, 9.5, users)
    return mvvjax.Channel(mean_gains * generator.exponential(size=(states, users)), sampled=True)


def large_plan(seed: int, users: int = 100, states: int = 4096) -> tuple[np.ndarray, np.ndarray]:
    """y and Rayleigh gains for a large cell in which the five camera views are sent."""
    wanted = np.random.default_rng(seed).integers(21, size=users)
    y = np.maximum(np.eye(21)[wanted // 5 * 5], np.eye(21)[-(-wanted // 5) * 5])
    return y, rayleigh_channel(seed, users, states).gains


def rayleigh_cell(seed: int, users: int, states: int) -> mvvjax.Scenario:
    # Another stream for the channel, so that path losses do not follow the requests.
    return random_cell(seed, users, channel=rayleigh_channel(seed + 2**32, users, states))
