"""This checkout against the last release, in turns. The manual has no place for it, so see results.md."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import start_up
from benchmarks.harness import CASES, DROPS, ROOT, Blocks, Run, duration, probed, table, times

_RELEASE = "26f2a8a"


def _rows(run: Run, trees: tuple[Path, Path], cache: str) -> list[list[str]]:
    def row(name: str, seconds: Callable[[Path], float], repeats: int) -> list[str]:
        samples = np.array([[seconds(tree) for tree in trees] for _ in range(run.size(1, repeats))])
        return [name, *map(duration, np.median(samples, axis=0)), times(samples[:, 1] / samples[:, 0])]

    draws, energies_j = run.size(1000, 100_000), {}

    def swept_s(tree: Path) -> float:
        seconds, energies_j[tree] = probed(tree, "sweep", DROPS, draws)
        return seconds

    for tree in trees:
        start_up.command_s(start_up.SOLVE, cache, tree)
    return [
        row(f"A sweep of `shortlist` on {draws:,} drops", swept_s, 1),
        ["Its mean energy", *(f"{1e3 * energies_j[tree]:.6f} mJ" for tree in trees), ""],
        row("The host's time for a draw", lambda tree: probed(tree, "host", DROPS, draws // 2), 3),
        row("`mvvjax solve`, later runs", lambda tree: start_up.command_s(start_up.SOLVE, cache, tree), 9),
        row("`mvvjax solve`, first run", lambda tree: start_up.command_s(start_up.SOLVE, None, tree), 5),
        row("`mvvjax sweep`, first run", lambda tree: start_up.command_s(start_up.SWEEP, None, tree), 3),
        row("One allocation for ten users", lambda tree: probed(tree, "allocation", CASES / "fixed-ten-users.toml"), 5),
    ]


def measure(run: Run) -> Blocks:
    archive = subprocess.run(["git", "archive", _RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        rows = _rows(run, (Path(folder), ROOT), cache)
    return {"release": table(["Work", _RELEASE, "This checkout", "Share of the time"], rows)}
