import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
from manual import Blocks, table

import mvvjax
from examples.common import run

LOSSES_DB, BASELINES = (60, 100), ("server", "user")
SCHEMES = ("dc-plain", *BASELINES)
# Two means are equal if they differ by less than this share.
SAME = 1e-4

# From a sweep's name and a column: each method's [points, draws], at one path loss.
Values = Callable[[str, str], dict[str, np.ndarray]]


def values_at(folder: Path, suffix: str, loss_db: int, name: str, column: str) -> dict[str, np.ndarray]:
    stored = mvvjax.load_sweep(folder / f"{name}{suffix}")
    points = [place for place, point in enumerate(stored.points) if point["channel.path_loss_db"] == loss_db]
    return {method: np.array([stored.arrays(method, point)[column] for point in points]) for method in stored.methods}


def verdict(is_seen: bool, evidence: str) -> str:
    return f"**{'Seen' if is_seen else 'Not seen'}:** {evidence}"


def trend(name: str, column: str, sign: int, values: Values, ends: tuple[int, int] = (0, -1)) -> str:
    """Seen for a scheme whose mean moves that way by over twice its standard error, paired by draw."""
    changes, moving = [], []
    for scheme in SCHEMES:
        first, last = values(name, column)[scheme][list(ends)]
        step = sign * (last - first)
        moving += [f"`{scheme}`"] * bool(step.mean() > max(2 * step.std() / len(step) ** 0.5, SAME * first.mean()))
        change = last.mean() / first.mean() - 1
        changes.append(f"{change:+,.{int(abs(change) < 0.1)}%}")
    word = "**Seen:**" if len(moving) == len(SCHEMES) else f"**Seen only for** {' and '.join(moving)}:"
    return f"{word if moving else '**Not seen:**'} {', '.join(changes)}"


def is_optimal(name: str, column: str, values: Values) -> np.ndarray:
    found = values(name, column)
    return np.isclose(found["dc-plain"], found["exact"], rtol=1e-5, atol=0)


def equals_the_optimum(values: Values) -> str:
    hits = is_optimal("fig3", "energy_j", values)
    return verdict(hits.mean() > 0.95, f"in {hits.sum()} of {hits.size} draws")


def grows_more_slowly(values: Values) -> str:
    ours, listed = (values("fig3", "seconds")[method].mean(axis=1) for method in ("dc-plain", "enumerate"))
    ours, listed = ours[-1] / ours[0], listed[-1] / listed[0]
    return verdict(listed > 2 * ours, f"`dc-plain` slows {ours:.1f} times, and `enumerate` {listed:.0f} times")


def costs(figure: str, values: Values) -> list[dict[str, np.ndarray]]:
    """For each panel, each method's means. Utility is negated, so that less is better."""
    column, sign = ("energy_j", 1) if figure == "fig4" else ("utility", -1)
    panels = (values(f"{figure}{panel}", column) for panel in "abc")
    return [{method: sign * each.mean(axis=1) for method, each in panel.items()} for panel in panels]


def server_beats_user(values: Values) -> str:
    wins = np.concatenate([panel["server"] < panel["user"] for panel in costs("fig4", values)])
    return verdict(wins.mean() > 2 / 3, f"at {wins.sum()} of {len(wins)} points")


def gains(figure: str, values: Values) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each panel: how far `dc-plain` is ahead of the better baseline, and that as a share of the baseline."""
    found = [(np.minimum(*map(panel.get, BASELINES)), panel["dc-plain"]) for panel in costs(figure, values)]
    return [(better - ours, (better - ours) / abs(better)) for better, ours in found]


def beats_both(figure: str, values: Values) -> str:
    shares = np.concatenate([share for _, share in gains(figure, values)])
    wins = shares[shares > SAME]
    by = f", by {wins.min():.1%} to {wins.max():.1%}" if len(wins) else ""
    return verdict(len(wins) > len(shares) / 2, f"at {len(wins)} of {len(shares)} points{by}")


def gain_grows(figure: str, values: Values) -> str:
    """Along panels (a) and (c), and back along (b)."""
    scale, unit = (1e3, " mJ") if figure == "fig4" else (1, "")
    panels = zip(gains(figure, values), (1, -1, 1), strict=True)
    ends = np.array([scale * gain[::order][[0, -1]] for (gain, _), order in panels]).round(2) + 0.0
    evidence = "; ".join(f"{first:g} to {last:g}{unit}" for first, last in ends)
    return verdict((ends[:, 1] > ends[:, 0]).all(), evidence)


def baselines_stop_rising(values: Values) -> str:
    utility, ok = values("fig5a", "utility"), values("fig5a", "ok")
    stopped = [f"`{each}`" for each in BASELINES if utility[each][-1].mean() <= utility[each][-2].mean()]
    word = "**Seen:**" if stopped[1:] else f"**Seen only for** {stopped[0]}:" if stopped else "**Not seen:**"
    shares = " and ".join(f"{1 - ok[each][-1].mean():.0%}" for each in BASELINES)
    return f"{word} at the largest K, they are infeasible in {shares} of the draws"


def misses(figure: str, column: str, values: Values) -> str:
    hits = np.concatenate([is_optimal(f"{figure}{panel}", column, values) for panel in "abc"])
    worst = max((abs(panel["dc-plain"] / panel["exact"] - 1)).max() for panel in costs(figure, values))
    return f"In {(~hits).sum()} of {hits.size:,} draws, and its mean is at most {worst:.2%} off"


def as_the_better(figure: str) -> dict[str, Callable[[Values], str]]:
    return {
        "The suboptimal solution beats both baselines": partial(beats_both, figure),
        "Its gain is large at large K, small γ and small 1/Q": partial(gain_grows, figure),
        "*How often `dc-plain` misses the optimum*": partial(
            misses, figure, "energy_j" if figure == "fig4" else "utility"
        ),
    }


CLAIMS = {
    "fig3": {
        "(a) The suboptimal energy equals the optimal at small K": equals_the_optimum,
        "(b) The suboptimal solution's time grows much more slowly with K": grows_more_slowly,
    },
    "fig4": {
        "(a) Every scheme's energy rises with K": partial(trend, "fig4a", "energy_j", 1),
        "(b) It falls with γ": partial(trend, "fig4b", "energy_j", -1),
        "(c) It falls with 1/Q": partial(trend, "fig4c", "energy_j", -1, ends=(-1, 0)),
        "`server` beats `user` in most cases": server_beats_user,
        **as_the_better("fig4"),
    },
    "fig5": {
        "(a) Every scheme's utility rises with K while K is small": partial(trend, "fig5a", "utility", 1, ends=(0, 1)),
        "(a) The baselines stop rising at large K, as they become infeasible": baselines_stop_rising,
        "(b) Every scheme's utility rises with γ": partial(trend, "fig5b", "utility", 1),
        "(c) It rises with 1/Q": partial(trend, "fig5c", "utility", 1, ends=(-1, 0)),
        **as_the_better("fig5"),
    },
}


def tables_of(folder: Path, suffix: str = "") -> Blocks:
    at_losses = [cache(partial(values_at, folder, suffix, loss_db)) for loss_db in LOSSES_DB]
    header = ["The paper's claim", "60 dB, as printed", "100 dB"]
    return {
        figure: table(header, ([words, *map(claim, at_losses)] for words, claim in claims.items()))
        for figure, claims in CLAIMS.items()
    }


def check(plot: Path, small: bool) -> Blocks:
    """Runs `mvvjax reproduce` with nothing compiled, and checks each claim that the paper makes about its figures."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, began_s = Path(scratch, "paper"), time.monotonic()
        command = [sys.executable, "-m", "mvvjax", "reproduce", "--out", str(folder), *["--quick"] * small]
        subprocess.run(command, env=os.environ | {"XDG_CACHE_HOME": scratch}, check=True)
        minutes, tables = (time.monotonic() - began_s) / 60, tables_of(folder, "-quick" * small)
        for number in "345":
            shutil.copy(folder / f"fig{number}.png", plot.with_stem(f"{plot.stem}{number}"))
        sweeps = [mvvjax.load_sweep(path.parent) for path in folder.glob("*/manifest.json")]
        statuses = np.concatenate(
            [each.arrays("exact", point)["status"] for each in sweeps for point in range(len(each.points))]
        )
    proven = np.isin(statuses, [mvvjax.Status.OPTIMAL, mvvjax.Status.INFEASIBLE]).sum()
    return tables | {
        "reproduce": f"With nothing compiled beforehand, the command took {minutes:.1f} minutes on {os.cpu_count()} "
        f"cores, with JAX {version('jax')}.\n`exact` proved its answer in {proven:,} of the {len(statuses):,} draws.\n"
    }


if __name__ == "__main__":
    run(check, "fig.png", dict)
