"""One allocation against conic solvers, over a range of sizes."""

from functools import partial

import numpy as np

import mvvjax
from benchmarks import conic
from benchmarks.conic import Link, link_of
from benchmarks.harness import (
    CASES,
    LINK,
    SOLVER,
    Blocks,
    Run,
    duration,
    fresh_seeds,
    line,
    median_duration,
    median_of_solved,
    rayleigh_channel,
    table,
    timed,
    times,
)
from mvvjax.plots.style import new_figure, plain_ticks, save_figure

_COMPARED_STATES, _FURTHER_STATES = (64, 256, 1024, 4096), (16_384, 65_536)
_OURS = "mvvjax"


def _seconds(y: np.ndarray, link: Link, peers: list[conic.Peer], repeats: int) -> dict[str, float]:
    """Each side's median, with NaN for a peer that gave no checked answer."""
    ours = partial(mvvjax.allocate, y, link.gains, link.probabilities, **LINK, solver=SOLVER)
    answer = ours()
    if answer.gap > SOLVER.tolerance:
        raise RuntimeError(f"an allocation ended with a gap of {answer.gap:g}")
    model = partial(conic.allocation_model, y, link)
    scalings = conic.scalings(link, y.any(axis=0).sum())
    peers_s = {peer.name: peer.median_s(model, scalings, float(answer.transmit_j), repeats) for peer in peers}
    return {_OURS: timed(ours, repeats=25)[0].median_s} | peers_s


def _ratio(seconds: dict[str, float]) -> float:
    return np.fmin.reduce([value for name, value in seconds.items() if name != _OURS]) / seconds[_OURS]


def _median(instances: list[dict[str, float]], name: str) -> float:
    return median_of_solved([each.get(name, np.nan) for each in instances])


def _row(channel: str, instances: list[dict[str, float]]) -> list[str]:
    cells = (median_duration([each[name] for each in instances]) for name in instances[0])
    return [channel, *cells, times([_ratio(each) for each in instances])]


def _plot(by_states: dict[int, list[dict[str, float]]], run: Run) -> None:
    figure = new_figure()
    axes = figure.subplots()
    for name, marker in zip(by_states[_COMPARED_STATES[0]][0], "osD^v", strict=False):
        axes.loglog(
            list(by_states), [1e3 * _median(each, name) for each in by_states.values()], marker=marker, label=name
        )
    axes.set(xlabel="Channel states", ylabel="Time for one allocation (ms)")
    plain_ticks(axes.yaxis)
    plain_ticks(axes.xaxis)
    axes.set_xticks(list(by_states))
    axes.legend()
    save_figure(figure, run.folder / "allocation.png")


def measure(run: Run) -> Blocks:
    scenario, seeds, repeats = mvvjax.load(CASES / "fixed-ten-users.toml"), fresh_seeds(run.size(1, 3)), run.size(1, 3)
    y, by_states = scenario.selection, {}
    two_levels = _seconds(y, link_of(scenario), conic.peers(), repeats)
    compared, peers = _COMPARED_STATES[: run.size(1, 4)], conic.peers()
    for states in (*compared, *_FURTHER_STATES):
        links = (link_of(scenario.replace(channel=rayleigh_channel(seed, 10, states))) for seed in seeds)
        peers = [peer.for_larger_size() for peer in peers if states in compared]
        by_states[states] = [_seconds(y, link, peers, repeats) for link in links]
    _plot(by_states, run)
    rows = [_row("Two levels, 1,024 states", [two_levels])]
    rows += [_row(f"Rayleigh, {states:,} states", by_states[states]) for states in compared]
    peer_s = _ratio(two_levels) * two_levels[_OURS]
    return {
        "allocation": table(["Channel", *two_levels, "Times faster than the fastest"], rows, seeds),
        "allocation-headline": line(
            [
                "Time and power for ten users in 1,024 states",
                duration(two_levels[_OURS]),
                f"{duration(peer_s)}, by a conic solver",
            ]
        ),
    }
