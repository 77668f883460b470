"""`mvvjax replay`: runs the scheduler from a saved result, and reports what it achieved."""

import argparse
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from mvvjax.channels.source import ChannelSource
from mvvjax.cli.options import add_draw_options, add_set_option, open_scenario
from mvvjax.cli.progress import progress_bar
from mvvjax.cli.terminal import show
from mvvjax.io.report import table
from mvvjax.io.result_file import check_result_matches, load_result
from mvvjax.io.units import energy_text
from mvvjax.model.errors import InputError, named_users
from mvvjax.online.feedback import DEFAULT_FEEDBACK
from mvvjax.online.replay import DEFAULT_SLOTS, Replay, replay
from mvvjax.plots.replay import replay_figure
from mvvjax.plots.style import save_figure

_LISTED_USERS = 20


def register(subparsers: Any) -> None:
    summary = "run the slot-by-slot scheduler from a result, on fresh slots or on the traces"
    parser = subparsers.add_parser("replay", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("file", metavar="SCENARIO", help="the scenario file that was solved")
    parser.add_argument("result", metavar="RESULT.npz", help="its result, from `mvvjax solve --out`")
    parser.add_argument("--slots", type=int, default=DEFAULT_SLOTS, metavar="N", help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="fixes the fresh slots; default: %(default)s")
    rule = parser.add_mutually_exclusive_group()
    rule.add_argument(
        "--feedback",
        type=float,
        metavar="F",
        help="how hard a shortfall is corrected, from 0 to 1; more gives smaller buffers for more energy; "
        f"default: {DEFAULT_FEEDBACK}, and less for traces whose fades last many slots",
    )
    rule.add_argument(
        "--buffer-s", type=float, metavar="B", help="schedule for a playout buffer of B seconds, and report the stalls"
    )
    add_set_option(parser)
    add_draw_options(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the report")
    parser.add_argument("--plot", metavar="P.png", help="draw the rates and energy over time, and the buffers")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    scenario, source, _ = open_scenario(arguments, [arguments.plot], None, [arguments.result])
    check_result_matches(arguments.result, scenario)
    solution = load_result(arguments.result)
    if not solution.ok:
        raise InputError(f"{arguments.result}: has no answer to replay; its status is {solution.status.name}")

    settings = {
        "source": source,
        "seed": arguments.seed,
        "feedback": arguments.feedback,
        "buffer_s": arguments.buffer_s,
    }
    with progress_bar("Replaying") as progress:
        result = replay(scenario, solution, arguments.slots, progress=progress, **settings)
    if arguments.plot:
        save_figure(replay_figure(result), arguments.plot)
    show(_json_report(result, source) if arguments.json else _report(result, source, arguments))
    return 0


def _json_report(result: Replay, source: ChannelSource) -> str:
    def strict(value: Any) -> Any:
        return None if value is None else np.where(np.isfinite(value), value, np.array(None)).tolist()

    fields = {name: strict(value) for name, value in vars(result).items() if name != "course"}
    return json.dumps({**fields, "channel_notes": list(source.notes)}, allow_nan=False)


def _report(result: Replay, source: ChannelSource, arguments: argparse.Namespace) -> str:
    planned_j = result.planned_transmit_j
    against_plan = f"{result.transmit_j / planned_j - 1:+.1%} against the plan's {energy_text(planned_j)}"
    figures = [
        ("worst rate share", f"{result.worst_rate_share:.4f}", f"of R, for user {np.nanargmin(result.rate_share) + 1}"),
        ("transmission per slot", energy_text(result.transmit_j), against_plan),
        ("peak power", f"{result.peak_power_w:.4g} W", ""),
    ]
    served = np.flatnonzero(~np.isnan(result.rate_share))
    if result.stall_share is None:
        name, values, text = "buffer", result.buffer_s[served], "{:.4g} s".format
        figures.append(("playout buffer", text(values.max()), f"at most; the median is {text(np.median(values))}"))
        chosen = f"for fades that last {result.coherence_slots:.3g} slots" * (result.coherence_slots > 1.5)
        figures.append(("feedback", f"{result.feedback:g}", "as given" if arguments.feedback is not None else chosen))
    else:
        name, values, text = "stalled time", result.stall_share[served], "{:.3%}".format
        detail = f"at most, with a buffer of {arguments.buffer_s:g} s; the median is {text(np.median(values))}"
        figures.append((name, text(values.max()), detail))
    if len(left_out := np.flatnonzero(np.isnan(result.rate_share))):
        figures.append(("not served", f"{len(left_out)}", named_users(left_out)))
    places = np.sort(np.argsort(-values, kind="stable")[:_LISTED_USERS])
    users = served[places]
    rows = [
        (str(user + 1), f"{result.rate_share[user]:.4f}", text(value))
        for user, value in zip(users, values[places], strict=True)
    ]
    slots = "slots of the traces, in recorded order" if source.recordings else "fresh slots"
    lines = [
        f"Replay of {result.slots:,} {slots}",
        *table(figures),
        "",
        "Users" if len(users) == len(values) else f"The {len(users)} users with the most {name} (--json lists all)",
        *table([("user", "rate share", name), *rows]),
    ]
    notes = [*source.notes, *_on_rows(result, source)]
    return "\n".join([*lines, "", "Channel", *(f"  {note}" for note in notes)] if notes else lines)


def _on_rows(result: Replay, source: ChannelSource) -> Iterator[str]:
    if result.rows_left_out is None:
        return
    skipped, rows = (
        sum(each) for each in zip(*((own.skipped, len(own.gains)) for own in source.recordings), strict=True)
    )
    yield (
        f"Left out {result.rows_left_out.sum():,} of the traces' {skipped + rows:,} rows: {skipped:,} with no reading, "
        f"whose gaps are closed up, and {result.rows_left_out.sum() - skipped:,} that no slot met."
    )
    if any(own.interval_s is None for own in source.recordings):
        yield "Each row is taken as one slot. If a log is slower than the slots, set its interval_s."
    if any(own.length_slots(source.slot_s) < result.slots for own in source.recordings):
        yield "A trace that is shorter than the replay starts over at its end."
