"""What can be known of a GPU without one: the CUDA compiler's account of our programs, and the lanes' useful work."""

import collections
import os
import sys
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax.custom_batching import custom_vmap
from manual import Blocks, table

import mvvjax
from benchmarks import cuda
from benchmarks.cells import LINK
from benchmarks.harness import CONFIGS, TEN_USERS, Run, in_new_process
from mvvjax.jaxtools import packing
from mvvjax.jaxtools.programs import bytes_of
from mvvjax.sweeps import devices
from mvvjax.sweeps.checked_points import unchanged_cell
from mvvjax.sweeps.run import DEFAULT_MEMORY_MB
from mvvjax.sweeps.sweep_file import read_sweep

_METHODS, _DROPS = ("shortlist", "dc-plain"), CONFIGS / "drops.toml"


def _of_a_million(method: str) -> dict[str, Any]:
    return {"sweep.methods": method, "sweep.draws": 10**6}


def _row(name: str, draws: int, executable: Any) -> list[str]:
    kernels, waits = cuda.per_newton_step(executable)
    return [name, f"{draws:,}", f"{bytes_of(executable) / 2**20:,.0f} MB", f"{kernels:.0f}", f"{waits:.2g}"]


def _programs(run: Run) -> tuple[list[list[str]], int]:
    """Also the width of `shortlist` by default."""
    scenario = mvvjax.load(TEN_USERS)
    y, (gains, probabilities) = scenario.selection, (scenario.channel.gains, scenario.channel.probabilities)
    alone = cuda.compiled(lambda gains: mvvjax.allocate(y, gains, probabilities, **LINK).transmit_j, gains)
    rows, widths = [_row("`allocate` under `jit`, ten users in 1,024 states", 1, alone)], {}
    for method in run.rows(_METHODS):
        widths[method], executable = cuda.sweep_batch(_DROPS, _of_a_million(method), DEFAULT_MEMORY_MB)
        rows.append(_row(f"A sweep of `{method}` within {DEFAULT_MEMORY_MB} MB", widths[method], executable))
    return rows, widths["shortlist"]


def _useful_shares(width: int, is_packed: bool) -> list[float]:
    """Runs a GPU's batch of `shortlist` on the CPU, and counts the lanes with work: in rounds and in Newton steps."""
    counts, in_lanes = collections.defaultdict(list), packing._in_lanes

    def counted(goes_on: Callable, step: Callable, *rest: Any) -> Any:
        note = custom_vmap(lambda has_work: has_work)

        @note.def_vmap
        def of_all_lanes(_: int, __: Any, has_work: jax.Array) -> tuple[jax.Array, bool]:
            jax.debug.callback(lambda flags: counts[step.__name__].append(np.array(flags)), has_work)
            return has_work, True

        return in_lanes(goes_on, lambda given, state: (note(goes_on(state)), step(given, state))[1], *rest)

    sweep = read_sweep(_DROPS, _of_a_million("shortlist"))
    with (
        mock.patch("mvvjax.jaxtools.batching.loops_on", lambda _: False),
        mock.patch.object(devices, "widest_within", lambda *_: width),
        mock.patch.multiple(packing, _in_lanes=counted, _lanes=packing._lanes if is_packed else lambda *_: None),
    ):
        devices.Batches(unchanged_cell(sweep, 0).draws(range(width)), sweep.spec, sweep.methods[0], 1).solved(1)
    return [float(np.concatenate(counts[name]).mean()) for name in ("one_round", "iterate")]


def measure(run: Run) -> Blocks:
    if not (compiler := os.environ.get("MVVJAX_CUDA_COMPILER")):
        reason = "Left out: it needs XLA's CUDA compiler, which scripts/benchmark installs on Linux.\n"
        return dict.fromkeys(("gpu-programs", "gpu-lanes"), reason)
    # A new process takes its module path from this one.
    with mock.patch.dict(os.environ, JAX_PLATFORMS="cpu"), mock.patch("sys.path", [*sys.path, compiler]):
        rows, width = in_new_process(_programs, run)
    batches = [(f"{width:,} draws, packed", width, True), ("256 draws, in a plain `vmap`", 256, False)]
    shares = [[name, *(f"{share:.0%}" for share in in_new_process(_useful_shares, *how))] for name, *how in batches]
    return {
        "gpu-programs": table(["Program", "Draws in a batch", "Memory", "Kernels", "Host waits"], rows),
        "gpu-lanes": table(["Batch", "Useful share of rounds", "Of Newton steps"], shares),
    }
