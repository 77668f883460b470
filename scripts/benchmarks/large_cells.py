"""`auto` on cells of 50 to 1,000 fading users, with the time that it waits for compilation left out."""

import numpy as np

import mvvjax
from benchmarks.harness import Row, fresh_seeds, rayleigh_cell, row
from mvvjax.jaxtools.clock import Deadline


def _solve(users: int, states: int, count: int) -> tuple[np.ndarray, np.ndarray, str]:
    """Each cell's gap and seconds."""
    seeds, gaps, times_s = fresh_seeds(count), [], []
    for cell in (rayleigh_cell(seed, users, states) for seed in seeds):
        watch = Deadline(spares_compilation=True)
        gaps.append(mvvjax.solve(cell).gap)
        times_s.append(watch.elapsed_s)
    proven = np.sum(np.array(gaps) <= 1e-5)
    detail = f"{proven} of {count} cells proven, from seed {seeds[0]}, in {min(times_s):.1f} to {max(times_s):.1f} s"
    return np.array(gaps), np.array(times_s), detail


def _gap_row(users: int, count: int, most: float) -> Row:
    gaps, _, detail = _solve(users, 4096, count)
    work, measured = (
        f"`auto`, {users:,} Rayleigh users, 4,096 states",
        f"median gap {np.median(gaps):.2%}, worst {gaps.max():.2%}",
    )
    return row(work, measured, detail, f"{most:.1%} in 30 s", gaps.max() <= most)


def measure(quick: bool) -> list[Row]:
    gaps, times_s, detail = _solve(50, 1024, 5 if quick else 15)
    holds = np.median(times_s) <= 2 and np.median(gaps) <= 1e-5
    fifty = row(
        "`auto`, 50 Rayleigh users, 1,024 states", f"median {np.median(times_s):.1f} s", detail, "proven in 2 s", holds
    )
    return [fifty, _gap_row(100, 1 if quick else 5, 0.015), _gap_row(1000, 1 if quick else 3, 0.05)]
