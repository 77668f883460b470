"""`mvvjax replay`: runs the scheduler from a saved result, and reports what it achieved."""

import argparse
import json
from typing import Any

import numpy as np

from mvvjax.channels.source import ChannelSource
from mvvjax.cli.options import add_set_option, check_outputs
from mvvjax.cli.progress import progress_bar, status_line
from mvvjax.cli.report import table
from mvvjax.cli.terminal import show
from mvvjax.io.result_file import check_result_matches, load_result
from mvvjax.io.scenario.file import load_with_source
from mvvjax.io.units import energy_text
from mvvjax.model.errors import InputError
from mvvjax.online.replay import DEFAULT_SLOTS, Replay, replay
from mvvjax.online.scheduler import DEFAULT_FEEDBACK
from mvvjax.plots.replay import replay_figure
from mvvjax.plots.style import plot_format, save_figure

_LISTED_USERS = 20


def register(subparsers: Any) -> None:
    summary = "run the slot-by-slot scheduler from a result, on fresh slots or on the traces"
    parser = subparsers.add_parser("replay", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("file", metavar="SCENARIO", help="the scenario file that was solved")
    parser.add_argument("result", metavar="RESULT.npz", help="its result, from `mvvjax solve --out`")
    parser.add_argument("--slots", type=int, default=DEFAULT_SLOTS, metavar="N", help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="fixes the fresh slots; default: %(default)s")
    parser.add_argument(
        "--feedback",
        type=float,
        default=DEFAULT_FEEDBACK,
        metavar="F",
        help="how hard a shortfall is corrected, from 0 to 1; more gives smaller buffers for more energy; "
        "default: %(default)s",
    )
    add_set_option(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the report")
    parser.add_argument("--plot", metavar="P.png", help="draw the rates and energy over time, and the buffers")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    with status_line("Reading the scenario"):
        scenario, source = load_with_source(arguments.file, arguments.overrides)
    check_result_matches(arguments.result, scenario)
    solution = load_result(arguments.result)
    if not solution.ok:
        raise InputError(f"{arguments.result}: has no answer to replay; its status is {solution.status.name}")
    check_outputs([arguments.plot], [arguments.file, arguments.result, *source.files])
    if arguments.plot:
        plot_format(arguments.plot)

    settings = {"source": source, "seed": arguments.seed, "feedback": arguments.feedback}
    with progress_bar("Replaying") as progress:
        result = replay(scenario, solution, arguments.slots, progress=progress, **settings)
    if arguments.plot:
        save_figure(replay_figure(result), arguments.plot)
    show(_json_report(result, source) if arguments.json else _report(result, source))
    return 0


def _json_report(result: Replay, source: ChannelSource) -> str:
    figures = {name: np.asarray(value) for name, value in vars(result).items() if name != "course"}
    fields = {name: np.where(np.isfinite(value), value, np.array(None)).tolist() for name, value in figures.items()}
    return json.dumps({**fields, "channel_notes": list(source.notes)}, allow_nan=False)


def _report(result: Replay, source: ChannelSource) -> str:
    planned_j = result.planned_transmit_j
    against_plan = f"{result.transmit_j / planned_j - 1:+.1%} against the plan's {energy_text(planned_j)}"
    figures = [
        ("worst rate share", f"{result.worst_rate_share:.4f}", f"of R, for user {result.rate_share.argmin() + 1}"),
        ("transmission a slot", energy_text(result.transmit_j), against_plan),
        ("peak power", f"{result.peak_power_w:.4g} W", ""),
        (
            "playout buffer",
            f"{result.buffer_s.max():.4g} s",
            f"at most; the median is {np.median(result.buffer_s):.4g} s",
        ),
    ]
    users = np.sort(np.argsort(-result.buffer_s, kind="stable")[:_LISTED_USERS])
    rows = [(str(user + 1), f"{result.rate_share[user]:.4f}", f"{result.buffer_s[user]:.4g} s") for user in users]
    is_whole = len(users) == len(result.buffer_s)
    slots = "slots of the traces, in recorded order" if source.recordings else "fresh slots"
    lines = [
        f"Replay of {result.slots:,} {slots}",
        *table(figures),
        "",
        "Users" if is_whole else f"The {len(users)} users with the largest buffers (--json lists all)",
        *table([("user", "rate share", "buffer"), *rows]),
    ]
    notes = list(source.notes)
    if any(len(recording) < result.slots for recording in source.recordings):
        notes.append("A trace that is shorter than the replay starts over at its end.")
    return "\n".join([*lines, "", "Channel", *(f"  {note}" for note in notes)] if notes else lines)
