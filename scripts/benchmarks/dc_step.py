"""One step of the DC loop, in turn with the first release."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT, Blocks, Run, duration, first_release, table

# A long loop less a short one, so that only the steps are left. It uses nothing that the first release lacks.
_PROGRAM = """
import sys, numpy, mvvjax
from benchmarks.harness import rayleigh_cell, timed
for users in map(int, sys.argv[1:]):
    cell = rayleigh_cell(0, users, 32)
    solvers = [mvvjax.Solver(stage_steps=steps) for steps in (15, 165)]
    short, long = timed(*(lambda s=s: mvvjax.solve(cell, method="dc-plain", solver=s) for s in solvers), repeats=5)
    print((long.median_s - short.median_s) / (20 * 150))
"""
_USERS = (5, 30)


def _step_s(package: Path) -> list[float]:
    program = f"import sys; sys.path.insert(1, {str(ROOT / 'scripts')!r})\n{_PROGRAM}"
    done = subprocess.run(
        [sys.executable, "-c", program, *map(str, _USERS)], cwd=package, check=True, stdout=subprocess.PIPE
    )
    return list(map(float, done.stdout.split()))


def measure(run: Run) -> Blocks:
    with first_release() as release:
        now_s, first_s = np.median([[_step_s(ROOT), _step_s(release)] for _ in range(run.size(1, 2))], axis=0)
    rows = [
        [str(users), duration(now), f"{now / first:.2f}"]
        for users, now, first in zip(_USERS, now_s, first_s, strict=True)
    ]
    return {"dc-step": table(["Users", "One step of 16 restarts", "Over release 0.1.0's"], rows)}
