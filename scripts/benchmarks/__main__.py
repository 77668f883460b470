"""Runs the benchmarks on the device that JAX finds. A whole run writes its tables and plots into the manual."""

import argparse
import datetime
import importlib
import os
import platform
import re
import shutil
import time
from importlib.metadata import version
from pathlib import Path

import jax

from benchmarks.harness import ROOT, Blocks, Run
from mvvjax.io.atomic import atomic_write

PARTS = (
    "allocation",
    "gradient",
    "exact",
    "dc",
    "selection",
    "proofs",
    "real_cells",
    "large_cells",
    "scaling",
    "sweeps",
    "gpu",
    "start_up",
    "release",
    "shared_cores",
    "channels",
    "reliability",
)
_PACKAGES = ("mvvjax", "jax", "cvxpy", "clarabel", "ecos", "scs", "moreau", "highspy", "pyscipopt", "cvxpylayers")
# What a page has between these two comments is replaced by the block of that name.
_BLOCK = re.compile(r"(<!-- benchmark: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _machine(minutes: float) -> str:
    processor, cpu_info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if cpu_info.exists():
        names = [line.partition(":")[2] for line in cpu_info.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].strip() if names else processor
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    return (
        f"This run, of {datetime.date.today()}, took {minutes:.0f} minutes on {os.cpu_count()} cores of {processor}. "
        f"JAX's device was `{jax.devices()[0].device_kind}`.\nIt used Python {platform.python_version()}, {packages}.\n"
    )


def _write(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode())


def _publish(blocks: Blocks, images: Path) -> None:
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        text = page.read_text(encoding="utf-8")
        filled = _BLOCK.sub(lambda old: f"{old[1]}{blocks[old[2]]}{old[3]}" if old[2] in blocks else old[0], text)
        if filled != text:
            _write(page, filled)
    for image in images.glob("*.png"):
        shutil.copy(image, ROOT / "docs" / "images")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, help="the parts to run; the manual is left alone")
    parser.add_argument("--quick", action="store_true", help="fewer repeats and cases; the manual is left alone")
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"), help="the folder for results.md and plots")
    arguments = parser.parse_args()
    run, blocks, began_s = Run(arguments.quick, arguments.out), Blocks(), time.monotonic()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for part in arguments.only or PARTS:
        measured = importlib.import_module(f"benchmarks.{part}").measure(run)
        print(*(f"## {name}\n\n{text}" for name, text in measured.items()), sep="\n", flush=True)
        blocks |= measured | {"machine": _machine((time.monotonic() - began_s) / 60)}
        _write(arguments.out / "results.md", "\n".join(f"## {name}\n\n{text}" for name, text in blocks.items()))
    if not (arguments.only or arguments.quick):
        headlines = "".join(text for name, text in blocks.items() if name.endswith("-headline"))
        _publish(
            blocks | {"headlines": f"| Work | mvvjax | The fastest peer |\n| --- | --- | --- |\n{headlines}"},
            arguments.out,
        )


if __name__ == "__main__":
    main()
