"""Runs the benchmarks on the device that JAX finds, and writes results.md, results.json and speed-ups.png."""

import argparse
import importlib
import json
import os
import platform
from importlib.metadata import version
from pathlib import Path

import jax

from benchmarks.harness import Row
from mvvjax.io.atomic import atomic_write
from mvvjax.plots.style import new_figure, save_figure

PARTS = (
    "peers",
    "gradient",
    "dc",
    "dc_step",
    "selection",
    "scaling",
    "hard_cells",
    "large_cells",
    "robustness",
    "sweep_scaling",
    "start_up",
    "shared_cores",
)
_PACKAGES = ("mvvjax", "jax", "cvxpy", "clarabel", "moreau", "ecos", "cvxpylayers")


def _machine() -> str:
    processor, cpu_info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if cpu_info.exists():
        names = [line.partition(":")[2] for line in cpu_info.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].strip() if names else processor
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    return f"JAX device: {jax.devices()[0].device_kind}. {os.cpu_count()} cores of {processor}. {packages}."


def _table(rows: list[Row]) -> str:
    verdicts = {True: "met", False: "**missed**", None: ""}
    cells = [(row["work"], row["measured"], row["target"], verdicts[row["holds"]], row["detail"]) for row in rows]
    lines = [("Work", "Measured", "Target", "", "Detail"), ("---",) * 5, *cells]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _plot(rows: list[Row], path: Path) -> None:
    figure = new_figure(8, 1.2 + 0.5 * len(rows))
    axes, labels = figure.subplots(), [row["work"].replace("`", "") for row in rows]
    axes.bar_label(
        axes.barh(labels, [row["ratio"] for row in rows], color="0.7", label="measured"), fmt="{:,.0f}", padding=8
    )
    axes.plot([row["target_ratio"] for row in rows], labels, "k|", markersize=20, markeredgewidth=2, label="target")
    axes.set(xscale="log", xlim=(1, 4 * max(row["ratio"] for row in rows)), xlabel="times faster than the fastest peer")
    axes.invert_yaxis()
    figure.legend(loc="outside upper right", ncols=2)
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run")
    parser.add_argument("--quick", action="store_true", help="fewer repeats and draws")
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"), help="the folder to write")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    machine, rows = _machine(), []
    print(machine)
    for part in arguments.only:
        for row in importlib.import_module(f"benchmarks.{part}").measure(arguments.quick):
            rows.append(row | {"holds": None if row["holds"] is None else bool(row["holds"])})
            print(_table(rows[-1:]).splitlines()[-1], flush=True)
        record = json.dumps({"format_version": 1, "machine": machine, "rows": rows}, indent=2)
        for name, text in (("results.md", f"{machine}\n\n{_table(rows)}"), ("results.json", record)):
            with atomic_write(arguments.out / name) as file:
                file.write(text.encode())
    if speed_ups := [row for row in rows if "ratio" in row]:
        _plot(speed_ups, arguments.out / "speed-ups.png")


if __name__ == "__main__":
    main()
