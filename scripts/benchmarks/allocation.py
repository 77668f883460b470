"""One allocation against conic solvers, over a range of sizes."""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from manual import Blocks, line, table

import mvvjax
from benchmarks import conic
from benchmarks.cells import random_cell
from benchmarks.conic import Link, link_of
from benchmarks.harness import SOLVER, TEN_USERS, Run, median_duration, median_of_solved, timed, times
from benchmarks.street import street_cell
from mvvjax.plots.style import new_figure, plain_ticks, save_figure

_STATES, _OURS = (64, 256, 1024), "mvvjax"
# A failure takes seconds, so after the first instance each solver gets only its best scalings.
_MOST_TRIES = 2

Instance = tuple[np.ndarray, Link]
# Each side's seconds on each instance, with NaN where a peer gave no checked answer.
Seconds = dict[str, np.ndarray]


def _two_levels(run: Run) -> Iterator[Instance]:
    y = mvvjax.load(TEN_USERS).selection
    return ((y, link_of(random_cell(seed, 10, spread_db=3))) for seed in itertools.count(run.seed))


def _street(run: Run, states: int) -> Iterator[Instance]:
    return ((best.y, link_of(cell)) for cell, best in run.optima(partial(street_cell, users=10, states=states)))


def _checked_s(y: np.ndarray, link: Link, optimum_j: float, solver: str, scaling: conic.Scaling) -> float:
    found = conic.attempt(conic.allocation_model(y, link, scaling), solver, conic.TOLERANCE)
    return found.seconds if conic.is_right(found.value_j, optimum_j) else math.inf


def _seconds(instances: Iterator[Instance], run: Run) -> Seconds:
    peers = {solver: conic.Peer(_MOST_TRIES) for solver in conic.SOLVERS}

    def row(y: np.ndarray, link: Link) -> list[float]:
        if (answer := link.allocate(y)).gap > SOLVER.tolerance:
            raise RuntimeError(f"an allocation ended with a gap of {answer.gap:g}")
        checked_s, scalings = partial(_checked_s, y, link, answer.transmit_j), conic.scalings(link, y.any(axis=0).sum())
        peers_s = [peer.best([partial(checked_s, name, each) for each in scalings])[1] for name, peer in peers.items()]
        return [timed(partial(link.allocate, y), repeats=15)[0].median_s, *peers_s]

    rows = run.until_compared(itertools.starmap(row, instances))
    return dict(zip([_OURS, *map(conic.NAMES.get, peers)], rows.T, strict=True))


def _fastest_s(seconds: Seconds) -> np.ndarray:
    return np.fmin.reduce([each for name, each in seconds.items() if name != _OURS])


def _plot(by_states: dict[int, Seconds], run: Run) -> None:
    figure = new_figure()
    axes = figure.subplots()
    for name, marker in zip(by_states[_STATES[0]], "osD^", strict=True):
        medians_ms = [1e3 * median_of_solved(each[name]) for each in by_states.values()]
        axes.loglog(list(by_states), medians_ms, marker=marker, label=name)
    axes.set(xlabel="Channel states", ylabel="Time for one allocation (ms)")
    plain_ticks(axes.yaxis)
    plain_ticks(axes.xaxis)
    axes.set_xticks(list(by_states))
    axes.legend()
    save_figure(figure, run.folder / "allocation.png")


def measure(run: Run) -> Blocks:
    by_states = {states: _seconds(_street(run, states), run) for states in run.rows(_STATES)}
    _plot(by_states, run)
    kinds = {f"Street, {states:,} states": each for states, each in by_states.items()}
    kinds["Two levels, 1,024 states"] = _seconds(_two_levels(run), run)
    rows = [
        [kind, *map(median_duration, each.values()), times(_fastest_s(each) / each[_OURS])]
        for kind, each in kinds.items()
    ]
    most = by_states[max(by_states)]
    headline = map(median_duration, (most[_OURS], _fastest_s(most)))
    return {
        "allocation": table(["Cells", *most, "Times faster than the fastest"], rows),
        "allocation-headline": line([f"Time and power in {max(by_states):,} channel states", *headline, rows[-2][-1]]),
    }
