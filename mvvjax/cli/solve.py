"""`mvvjax solve`: from a scenario file to a report, a result file and plots."""

import argparse
import re
from contextlib import suppress
from typing import Any

import mvvjax
from mvvjax.api import check_request
from mvvjax.cli.json_report import json_report
from mvvjax.cli.options import add_draw_options, add_set_option, open_scenario, override_of, with_later
from mvvjax.cli.progress import status_line
from mvvjax.cli.terminal import show
from mvvjax.io.report import report_text, solved_baselines
from mvvjax.io.result_file import save_result
from mvvjax.io.scenario.file import naming
from mvvjax.methods.table import DEFAULT_METHOD, METHODS
from mvvjax.model.errors import InputError, check_choice
from mvvjax.model.objective import OBJECTIVES
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution
from mvvjax.model.solver import Solver
from mvvjax.plots.history import plot_history
from mvvjax.plots.solution import solution_figure
from mvvjax.plots.style import save_figure


def register(subparsers: Any) -> None:
    default = METHODS[DEFAULT_METHOD]
    summary = "find the views to send, and their time and power"
    parser = subparsers.add_parser("solve", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("file", metavar="FILE", help="a scenario file; `mvvjax init` writes one")
    parser.add_argument(
        "--objective",
        type=str.lower,
        metavar="O",
        help="energy for the least energy, or utility for the most quality within the [budget]; "
        "default: energy, or a sweep file's own",
    )
    parser.add_argument(
        "--method",
        type=str.lower,
        default=DEFAULT_METHOD,
        metavar="M",
        help=f"one of {', '.join(METHODS)}; the default, {default.name}, is {default.summary}, "
        f"or {default.with_selection} if the file has a selection",
    )
    add_set_option(parser)
    add_draw_options(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the report")
    parser.add_argument("--out", metavar="R.npz", help="write the whole solution")
    parser.add_argument(
        "--plot", metavar="P.png", help="draw each user's sources and path loss, the airtime and the energy"
    )
    parser.add_argument("--history", metavar="P.png", help="draw the progress of all DC restarts, or of the allocation")
    parser.add_argument(
        "--compare",
        action="append",
        nargs="+",
        default=[],
        metavar="KEY=VALUE",
        help="run the DC loop again with these solver settings, and add it to the --history picture; can be repeated",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    if arguments.objective is not None:
        check_choice("--objective", arguments.objective, OBJECTIVES)
    check_choice("--method", arguments.method, METHODS)
    scenario, _, objective = open_scenario(arguments, [arguments.plot, arguments.history], arguments.out)
    arguments.objective = arguments.objective or objective
    rivals = _rival_solvers(arguments)
    with naming(arguments.file), status_line("Solving") as progress:
        solution = mvvjax.solve(
            scenario, arguments.objective, arguments.method, history=bool(arguments.history), progress=progress
        )
    if arguments.out:
        save_result(arguments.out, solution, scenario)
    if arguments.plot:
        save_figure(solution_figure(scenario, solution), arguments.plot)
    if arguments.history:
        runs = {"as given": solution}
        for label, solver in rivals.items():
            with naming(arguments.file), status_line(f"Solving with {label}"):
                runs[label] = mvvjax.solve(scenario, arguments.objective, arguments.method, solver=solver, history=True)
        save_figure(plot_history(runs if rivals else solution), arguments.history)

    show(json_report(solution) if arguments.json else report_text(scenario, solution, _baselines(scenario, solution)))
    return 0 if solution.ok else 1


def _rival_solvers(arguments: argparse.Namespace) -> dict[str, Solver]:
    """The settings of each `--compare`, by their label. They are checked before anything is solved."""
    if arguments.compare and not (arguments.history and METHODS[arguments.method].runs_restarts):
        methods = " or ".join(name for name, method in METHODS.items() if method.runs_restarts)
        raise InputError(f"--compare: needs --history, and --method {methods}")
    rivals = {}
    for words in arguments.compare:
        if wrong := [each for each in words if not re.fullmatch(r"\s*solver\.[^=]+=.*\S.*", each, re.DOTALL)]:
            raise InputError(f"--compare: {wrong[0]!r} must be solver.KEY=VALUE, such as solver.step_schedule=0.3")
        overrides = with_later(arguments.overrides, map(override_of, words))
        scenario = mvvjax.load(arguments.file, overrides, draw=arguments.draw, point=arguments.point)
        with naming(arguments.file):
            check_request(scenario, arguments.objective, METHODS[arguments.method])
        rivals[", ".join(each.strip().removeprefix("solver.") for each in words)] = scenario.solver
    return rivals


def _baselines(scenario: Scenario, solution: Solution) -> dict[str, Solution]:
    """Ctrl-C leaves out those that are unfinished, and keeps the answer."""
    baselines = {}
    with suppress(KeyboardInterrupt), status_line("Solving the baselines"):
        for method, baseline in solved_baselines(scenario, solution):
            baselines[method] = baseline
    return baselines
