"""`auto` on cells too large for a proof."""

import time

import mvvjax
from benchmarks.harness import ROOT, Row, random_cell, rayleigh_channel, row


def _large(scenario: mvvjax.Scenario, most_gap: float | None) -> Row:
    started = time.perf_counter()
    solution = mvvjax.solve(scenario)
    gap = 1 - solution.lower_bound_j / solution.energy_j
    detail = f"{solution.energy_j:.4g} J in {time.perf_counter() - started:.0f} s, compilation included"
    target, holds = ("stated", None) if most_gap is None else (f"at most {most_gap:.0%}", bool(gap <= most_gap))
    return row(f"`auto`, {scenario.users:,} Rayleigh users, 4,096 samples", f"gap {gap:.1%}", detail, target, holds)


def measure(quick: bool) -> list[Row]:
    rows = [_large(mvvjax.load(ROOT / "configs" / "large-cell.toml"), 0.05)]
    return rows if quick else [*rows, _large(random_cell(0, 1000, channel=rayleigh_channel(0, 1000, 4096)), None)]
