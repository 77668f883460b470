"""`mvvjax check-device`: whether JAX's default device gives right answers, how fast, and with which settings."""

import argparse
import math
from typing import Any

import jax
import numpy as np

from mvvjax.cli.progress import status_line
from mvvjax.cli.terminal import show
from mvvjax.io.report import table
from mvvjax.model.errors import InputError
from mvvjax.model.memory import free_bytes, host_room_bytes
from mvvjax.sweeps.device_check import CHECKED_DRAWS, Outcome, check_devices
from mvvjax.sweeps.devices import usable_threads

# Energies this close agree. At a near tie, rounding can lead a search to another selection.
_SAME_SHARE, _LEAST_AGREEING = {"float64": 1e-6, "float32": 1e-3}, 0.95
# float32 mostly gives up the proof of optimality, so it must be this much quicker.
_WORTH_FLOAT32 = 1.5
# Of the free memory. The host holds a few batches at once, and the rest is for the libraries' workspace.
_BATCH_SHARE = 0.25


def register(subparsers: Any) -> None:
    summary = "solve fixed cells on JAX's default device and on the CPU, check the answers, and advise settings"
    parser = subparsers.add_parser("check-device", help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.set_defaults(run=run)


def run(_: argparse.Namespace) -> int:
    devices = _devices()
    show(f"JAX {jax.__version__} has {jax.local_device_count()} of its default device, {devices[-1].device_kind}.")
    with status_line("Checking") as progress:
        outcomes = list(check_devices(devices, progress))
    header = ["cells", "method", "device", "precision", "valid", "agree", "largest difference", "draws a second"]
    show("\n".join(["", *table([header, *map(_line, outcomes)]), ""]))
    show("Agreement is with the CPU in float64. A CPU's rate is that of one core.\n")
    show("\n".join(advice(outcomes, min(free_bytes(devices[-1]), host_room_bytes()))))
    return 0 if all(map(_passes, outcomes)) else 1


def _devices() -> list[Any]:
    """The CPU, and then any other default one."""
    try:
        return list(dict.fromkeys([jax.local_devices(backend="cpu")[0], jax.local_devices()[0]]))
    except (RuntimeError, AssertionError) as error:
        raise InputError(
            f"JAX cannot start both the CPU and its default device ({error}); check JAX_PLATFORMS"
        ) from None


def _agreeing(outcome: Outcome) -> int:
    return int((outcome.differences <= _SAME_SHARE[outcome.trial.precision]).sum())


def _passes(outcome: Outcome) -> bool:
    return outcome.valid == CHECKED_DRAWS and _agreeing(outcome) >= _LEAST_AGREEING * CHECKED_DRAWS


def _line(outcome: Outcome) -> list[str]:
    case, device, precision = outcome.trial
    counts = (f"{count} of {CHECKED_DRAWS}" for count in (outcome.valid, _agreeing(outcome)))
    figures = f"{np.max(outcome.differences):.0e}", f"{outcome.draws_per_s:,.0f}"
    return [case.name, case.method.name, device.device_kind, precision, *counts, *figures]


def advice(outcomes: list[Outcome], room_bytes: float) -> list[str]:
    """For sweeps like the first case's. A device and precision that failed any case is never advised."""
    settings = {(each.trial.device, each.trial.precision): each for each in reversed(outcomes)}
    failed = dict.fromkeys((each.trial.device, each.trial.precision) for each in outcomes if not _passes(each))
    lines = [f"FAILED: {device.device_kind} in {precision}. Do not use it." for device, precision in failed]

    def worth(setting: tuple[Any, str]) -> float:
        cores = usable_threads() if setting[0].platform == "cpu" else jax.local_device_count()
        return settings[setting].draws_per_s * cores / (_WORTH_FLOAT32 if setting[1] == "float32" else 1)

    if not (sound := [setting for setting in settings if setting not in failed]):
        return lines
    device, precision = max(sound, key=worth)
    lines = [
        *(lines or ["Every check holds."]),
        f"For a sweep of small cells, use {device.device_kind} in {precision}:",
    ]
    options = []
    if device.platform != "cpu":
        options.append(f"--memory-mb {2 ** int(math.log2(max(_BATCH_SHARE * room_bytes / 2**20, 1)))}")
    if precision == "float32":
        options.append("--set solver.precision=float32")
    has_other = device.platform == "cpu" and any(other.platform != "cpu" for other, _ in settings)
    return [*lines, " ".join([" ", *["JAX_PLATFORMS=cpu"] * has_other, "mvvjax sweep FILE --out DIR", *options])]
