"""A run's settings, timing, and how times and ratios are written."""

import importlib
import itertools
import math
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from manual import ROOT, Blocks

import mvvjax
from mvvjax.jaxtools.clock import Deadline

CONFIGS = ROOT / "configs"
TEN_USERS = ROOT / "tests" / "data" / "cases" / "fixed-ten-users.toml"
# The gap that both sides of a comparison get. The default is 1e-8, which takes about one more step.
SOLVER = mvvjax.Solver(tolerance=1e-6)
# No headline ratio rests on fewer than the first.
INSTANCES, _MOST_INSTANCES = 10, 40
_QUICK_SHARE = 0.02

Optimum = tuple[mvvjax.Scenario, mvvjax.Solution]


class Run(NamedTuple):
    is_quick: bool
    folder: Path  # for plots
    seed: int

    def count(self, full: int) -> int:
        return math.ceil(_QUICK_SHARE * full) if self.is_quick else full

    def seeds(self, full: int) -> range:
        return range(self.seed, self.seed + self.count(full))

    def rows(self, every: Sequence[Any]) -> Sequence[Any]:
        return every[:1] if self.is_quick else every

    def optima(self, draw: Callable[[int], mvvjax.Scenario]) -> Iterator[Optimum]:
        """The cells that have an answer, without end."""
        answers = ((cell, mvvjax.solve(cell)) for cell in map(draw, itertools.count(self.seed)))
        return (each for each in answers if each[1].ok)

    def feasible(self, draw: Callable[[int], mvvjax.Scenario], full: int) -> list[Optimum]:
        return list(itertools.islice(self.optima(draw), self.count(full)))

    def until_compared(self, rows: Iterable[Sequence[float]]) -> np.ndarray:
        """Each row has our seconds, and then the peers'. They are taken until `INSTANCES` have a peer's answer."""
        taken, lacking = [], self.count(INSTANCES)
        for row in itertools.islice(rows, _MOST_INSTANCES):
            taken.append(row)
            if not (lacking := lacking - np.isfinite(row[1:]).any()):
                return np.array(taken)
        raise RuntimeError(f"the peers answered fewer than {INSTANCES} of {_MOST_INSTANCES} instances")


def measure_part(part: str, run: Run) -> Blocks:
    began_s = time.monotonic()
    blocks = importlib.import_module(f"benchmarks.{part}").measure(run)
    print(f"# {part}, in {time.monotonic() - began_s:.0f} s", as_text(blocks), sep="\n\n", flush=True)
    return blocks


def as_text(blocks: Blocks) -> str:
    return "\n".join(f"## {name}\n\n{text}" for name, text in blocks.items())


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


def solved(*arguments: Any, **options: Any) -> tuple[mvvjax.Solution, float]:
    """One `solve`, and its seconds without compilation."""
    watch = Deadline(spares_compilation=True)
    return mvvjax.solve(*arguments, **options), watch.elapsed_s


def process_pool(workers: int | None = None) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with process_pool(1) as pool:
        return pool.submit(function, *arguments).result()


def peak_mb() -> float:
    """Of this process."""
    if sys.platform == "linux":
        # Here getrusage starts from the parent's peak, which could hide this process's own.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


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


def percent(share: float) -> str:
    return f"{share:.2%}" if share < 0.1 else f"{share:,.0%}" if share < 1000 else "over 100,000%"


def mean_and_worst(excesses: Sequence[float]) -> str:
    """Over the cells that got an answer, which are counted if they are not all."""
    found = [max(each, 0) for each in excesses if np.isfinite(each)]
    quality = f"{percent(np.mean(found))}, {percent(max(found))}" if found else ""
    return quality + f" ({len(found)} of {len(excesses)})" * (len(found) < len(excesses))


def excess(found: mvvjax.Solution, best: mvvjax.Solution) -> float:
    """NaN without an answer."""
    if not found.ok:
        return math.nan
    return float(
        1 - found.utility / best.utility if best.objective == "utility" else found.energy_j / best.energy_j - 1
    )
