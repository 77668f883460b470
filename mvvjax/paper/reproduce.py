"""Runs the sweeps behind the paper's figures."""

from pathlib import Path
from typing import Any

from mvvjax.paper.figures import SWEEPS, TIMED_SWEEPS, draw_figures, sweep_folder
from mvvjax.sweeps.devices import local_threads
from mvvjax.sweeps.run import Progress, Runner
from mvvjax.sweeps.store import locked
from mvvjax.sweeps.sweep_file import read_sweep

_QUICK_DRAWS = 10
# Much of a small solve is Python, which only one thread can run at a time.
_MOST_THREADS = 3
# A short run is mostly compilation, which each new number of users or of views needs again.
_QUICK_AXES = {
    **dict.fromkeys(("fig3", "fig4a", "fig5a"), {"users.count": [3, 5]}),
    **dict.fromkeys(("fig4b", "fig5b"), {"users.zipf": [0, 1, 4]}),
    **dict.fromkeys(("fig4c", "fig5c"), {"video.subdivisions": [2, 5]}),
}


def reproduce(folder: Path, quick: bool, runner: Runner, progress: Progress) -> list[Path]:
    """Writes the figures to `folder`, and each sweep to a subfolder, from which an interrupted run goes on."""
    files = Path(__file__).parent
    sweeps = {name: read_sweep(files / f"{name}.toml", _quick_overrides(name) if quick else {}) for name in SWEEPS}
    total, earlier = sum(sweep.spec.rows for sweep in sweeps.values()), 0

    def report(done: int, _: int) -> None:
        progress(earlier + done, total)

    with locked(folder):
        for name, sweep in sweeps.items():
            threads = 1 if name in TIMED_SWEEPS else min(local_threads(), _MOST_THREADS)
            runner.run(sweep, sweep_folder(folder, name, quick), report, with_plots=False, threads=threads)
            earlier += sweep.spec.rows
        return draw_figures(folder, quick)


def _quick_overrides(name: str) -> dict[str, Any]:
    axes = {f"sweep.vary.{key}": values for key, values in _QUICK_AXES[name].items()}
    return {"sweep.draws": _QUICK_DRAWS, **axes}
