import csv
import io
import json
import os
import re
import shutil
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from scenario_samples import SMALL, write_scenario

import mvvjax
from mvvjax.cli.main import main
from mvvjax.cli.progress import progress_bar, status_line
from mvvjax.cli.terminal import show

PNG = b"\x89PNG"
MANUAL = (Path(__file__).parents[2] / "docs" / "cli.md").read_text(encoding="utf-8")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line beside cell.toml, and gives its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    write_scenario(tmp_path)

    def run(line):
        return main(line.split(" ")), *capsys.readouterr()

    return run


@pytest.fixture
def solved_methods(monkeypatch):
    methods, solve = [], mvvjax.solve

    def recording(scenario, objective, method, **options):
        methods.append(method)
        return solve(scenario, objective, method, **options)

    monkeypatch.setattr(mvvjax, "solve", recording)
    return methods


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.mark.parametrize(
    ("line", "expected"), [("--version", version("mvvjax")), ("--help", "frontier"), ("solve --help", "--history")]
)
def test_help_and_version(capsys, line, expected):
    with pytest.raises(SystemExit, match="0"):
        main(line.split())
    assert expected in capsys.readouterr().out


def test_init_never_overwrites_unasked(run):
    code, _, errors = run("init cell.toml")
    assert code == 2 and "cell.toml: already exists" in errors
    assert Path("cell.toml").read_text(encoding="utf-8") == SMALL
    assert run("init cell.toml --force")[0] == run("init")[0] == 0
    assert Path("cell.toml").read_text() == Path("scenario.toml").read_text() == run("init -")[1]


def test_the_template_loads_with_its_optional_lines_too(run):
    run("init")
    assert mvvjax.load("scenario.toml").selection is None
    Path("full.toml").write_text(re.sub(r"(?m)^# (?=\[\w+\]$|\w+ = )", "", Path("scenario.toml").read_text()))
    full = mvvjax.load("full.toml")
    assert full.selection.sum() == 6 and full.solver.time_limit_s == 30
    assert (full.near_utility[0], full.utility[0], full.unserved_utility) == (10, 8, -5)


def test_the_report_agrees_with_python(run):
    code, report, errors = run("solve cell.toml")
    scenario = mvvjax.load("cell.toml")
    best, server, user = (mvvjax.solve(scenario, method=method) for method in ("exact", "server", "user"))
    assert (code, errors) == (0, "")
    assert "OPTIMAL" in report and "proven gap" in report
    assert f"Energy per slot: {best.energy_j * 1e3:.4g} mJ" in report
    assert re.search(rf"transmission +{best.transmit_j * 1e3:.4g} mJ", report)
    for name, baseline in (("server", server), ("user", user)):
        assert re.search(rf"\n  {name} \(.* saving {1 - best.energy_j / baseline.energy_j:.1%}", report)


def test_the_report_of_a_given_selection(run):
    _, report, _ = run("solve cell.toml --set users.selection=[[1],[1,2.5],[2.5]] --set energy.user_weight=30")
    lines = [" ".join(line.split()) for line in report.splitlines()]
    assert {"Views sent: 1, 2.5", "1 1 receives it", "2 1.5 synthesises from 1 and 2.5"} <= set(lines)
    assert re.search(r"server synthesis +1 mJ .* 1 virtual view\n +user synthesis +30 mJ .* 1 user,", report)
    assert "the file's selection is kept" in report and "no saving: this answer costs" in report


def test_json_and_files_hold_the_same_answer_and_solve_no_baseline(run, solved_methods):
    code, output, errors = run("solve cell.toml --json --method EXACT --out r.npz --plot p.png --history h.PDF")
    answer, stored = strict_json(output), mvvjax.load_result("r.npz")
    assert (code, errors, solved_methods) == (0, "", ["exact"])
    assert answer["status"] == stored.status.name == "OPTIMAL" and answer["utility"] is None
    for name in ("energy_j", "transmit_j", "lower_bound_j"):
        assert answer[name] == getattr(stored, name)
    assert answer["selection"] == [(1 + np.flatnonzero(row) / 2).tolist() for row in stored.y]
    assert Path("p.png").read_bytes().startswith(PNG) and Path("h.PDF").read_bytes().startswith(b"%PDF")
    assert [key for key in answer if f"`{key}`" not in MANUAL] == []


def test_compared_schedules_are_drawn_over_the_one_that_is_reported(run, monkeypatch):
    figures = []
    monkeypatch.setattr("mvvjax.cli.solve.save_figure", lambda figure, _: figures.append(figure))
    line = "solve cell.toml --json --method dc-plain --set solver.restarts=3 --set solver.stages=4 --history h.png"
    compared = "--compare solver.step_schedule=0.2 solver.seed=1 --compare solver.stages=2"
    assert run(f"{line} {compared}") == run(line)
    labels = [text.get_text().split(":")[0] for text in figures[0].legends[0].texts]
    assert labels == ["as given", "step_schedule=0.2, seed=1", "stages=2"]
    steps = [line.get_ydata() for line in figures[0].axes[3].lines]
    assert [len(each) for each in steps] == [4] * 6 + [2] * 3 and (steps[3] == 0.2).all()


def test_the_utility_report(run):
    line = "solve cell.toml --objective Utility --set utility.distances=[1,2] --set utility.values=[7,0]"
    code, report, _ = run(line)
    answer = strict_json(run(f"{line} --json")[1])
    assert code == 0 and "Utility: 21\n" in report and re.search("upper bound +21,", report)
    assert re.search(rf"server budget used +{answer['server_j'] * 1e3:.4g} mJ of 1 J", report)
    assert (answer["utility"], answer["upper_bound"], answer["max_distance"]) == (21, 21, [1, 1, 1])


@pytest.mark.parametrize(
    ("options", "status"),
    [("--objective utility --set budget.server_j=1e-9", "INFEASIBLE"), ("--set video.rate_bps=1e12", "OVERFLOW")],
)
def test_no_answer_exits_1_and_says_why(run, options, status):
    code, output, _ = run(f"solve cell.toml {options} --json --out r.npz --plot p.png --history h.png")
    answer = strict_json(output)
    assert (code, answer["status"], answer["energy_j"], answer["selection"]) == (1, status, None, None)
    assert mvvjax.load_result("r.npz").status.name == status
    code, report, _ = run(f"solve cell.toml {options}")
    assert code == 1 and status in report and answer["message"] in report
    if status == "INFEASIBLE":
        assert answer["note"].startswith("budget.server_j blocks") and answer["note"] in report
    else:
        assert "rate_bps" in report


def test_a_sampled_channel_reports_its_error(run):
    line = "solve cell.toml --method server --set channel.samples=8"
    answer, report = strict_json(run(f"{line} --json")[1]), run(line)[1]
    assert answer["sampled"] and 0 < answer["transmit_error_j"] < answer["transmit_j"]
    assert "proven for the sample only" in report and "Sampling error" in report
    assert "sample" not in run("solve cell.toml --method server")[1]


def test_a_crowd_is_summarised(run):
    crowd = f"--set users.requests=[{'1,2,' * 20}] --set channel.samples=8 --set budget.server_j=inf"
    code, report, _ = run(f"solve cell.toml {crowd} --objective utility --method server --plot p.png")
    assert code == 0 and "Users: 40 receiving, 0 synthesising, at distances from 1 to 1" in report
    assert report.count("20 users") == 2 and "receives it" not in report


def test_the_report_says_where_the_restarts_ended(run):
    _, report, _ = run("solve cell.toml --method dc-plain --set solver.restarts=3 --set solver.stages=4 --out r.npz")
    best_j = mvvjax.load_result("r.npz").restarts.energy_j.min()
    assert f"Restarts: 3 of 3 ended valid, the best at {best_j * 1e3:.4g} mJ" in report


def test_a_trace_is_reported_and_never_overwritten(run):
    Path("log.csv").write_text("loss\n100\n-\n104\n")
    trace = '{ file = "log.csv", column = "loss", quantity = "path_loss_db" }'
    channel = f"levels = 2\ntraces = [{trace}, {trace}, {trace}]"
    write_scenario(Path(), re.sub("gains = .*\nprobabilities = .*", channel, SMALL))
    notes = strict_json(run("solve cell.toml --method server --json")[1])["channel_notes"]
    report = run("solve cell.toml --method server")[1]
    assert "log.csv" in notes[0] and all(note in report for note in notes)
    assert "log.csv: is an input" in run("frontier cell.toml --out log.csv")[2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve", "FILE"),
        ("slove cell.toml", "'slove'"),
        ("solve absent.toml", "absent.toml: cannot be read"),
        ("solve cell.toml --method exakt", "did you mean 'exact'?"),
        ("solve cell.toml --set rate", "must be KEY=VALUE"),
        ("solve cell.toml --json --set video.rate_bps=fast", "cell.toml: video.rate_bps: must be a number"),
        ("solve cell.toml --set video.rate_bps=NaN", "cell.toml: video.rate_bps: NaN"),
        ("solve cell.toml --set video.a\n\x1b[2Jb=1", r"video.a\n\x1b[2jb: unknown key"),
        ("solve cell.toml --out absent/r.npz", "absent/r.npz: the folder absent does not exist"),
        ("solve cell.toml --out ./cell.toml", "is an input of this run"),
        ("solve cell.toml --plot p.png --history p.png", "is given for two outputs"),
        ("solve cell.toml --history p.txt", "p.txt: a plot's name must end in"),
        (
            "solve cell.toml --history h.png --compare solver.seed=1",
            "--compare: needs --history, and --method dc-plain",
        ),
        ("solve cell.toml --method dc --compare solver.seed=1", "--compare: needs --history"),
        ("solve cell.toml --method dc --history h.png --compare video.cameras=4", "must be solver.KEY=VALUE"),
        ("solve cell.toml --method dc --history h.png --compare solver.seed", "must be solver.KEY=VALUE"),
        ("solve cell.toml --method dc --history h.png --compare solver.step_schedule=[1,2]", "2 values for 20 steps"),
        ("frontier cell.toml --plot p.txt", "p.txt: a plot's name must end in"),
    ],
)
def test_bad_input_exits_2_in_one_line_before_solving(run, solved_methods, line, message):
    code, output, errors = run(line)
    assert (code, output, solved_methods) == (2, "", [])
    assert message in errors and errors.count("\n") == 1
    assert [path.name for path in Path().iterdir()] == ["cell.toml"]


def test_the_solver_s_refusal_names_the_file(run):
    code, _, errors = run("solve cell.toml --method fixed")
    assert code == 2 and errors.startswith("mvvjax: cell.toml: ") and "selection" in errors


def test_set_options_apply_in_order(run):
    options = "--set users.requests.1=3 --set users.requests=[1,1,1] --set users.requests.1=2 --set link.slot_s=.2"
    answer = strict_json(run(f"solve cell.toml --method server --json --set solver.allocator=Newton {options}")[1])
    assert answer["selection"] == [[2], [1], [1]]


def test_ctrl_c_in_the_search_reports_the_best_so_far_without_baselines(run, monkeypatch, ctrl_c, solved_methods):
    monkeypatch.setattr("mvvjax.selection.search.branch_and_bound.BranchAndBound.run", ctrl_c)
    code, report, _ = run("solve cell.toml")
    assert (code, solved_methods) == (0, ["auto"]) and "Interrupted" in report and "Views sent" in report


def test_a_folder_that_vanishes_during_the_solve_is_named(run, monkeypatch):
    solve = mvvjax.solve
    Path("out").mkdir()
    monkeypatch.setattr(mvvjax, "solve", lambda *given, **options: shutil.rmtree("out") or solve(*given, **options))
    assert run("solve cell.toml --out out/r.npz") == (2, "", "mvvjax: out/r.npz: No such file or directory\n")


def test_a_closed_pipe_ends_the_command_quietly(run, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert run("init -") == (141, "", "")


def test_each_row_of_the_frontier_is_what_solve_gives_at_its_budget(run):
    cell = "cell.toml --set users.requests=[1,1.5,3]"
    code, output, _ = run(f"frontier {cell}")
    rows = list(csv.DictReader(io.StringIO(output)))
    assert code == 0 and len(rows) > 1
    for row in rows:
        solve = f"solve {cell} --objective utility --json --set budget.server_j="
        at, below = (strict_json(run(f"{solve}{float(row['server_j']) * share}")[1]) for share in (1, 0.999))
        assert below["utility"] < at["utility"] == float(row["utility"])
        assert (at["selection"], row["proven"]) == (json.loads(row["selection"]), "true")
    assert "server budget" in run(f"frontier {cell} --out f.csv --plot f.png")[1]
    assert Path("f.csv").read_text() == output and Path("f.png").read_bytes().startswith(PNG)


def test_an_empty_frontier_exits_1(run):
    code, output, errors = run("frontier cell.toml --set video.rate_bps=1e12 --plot f.png")
    assert (code, output.count("\n")) == (1, 1) and "No valid answer" in errors


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_shows_on_a_terminal_only_and_takes_no_markup(monkeypatch, capsys, is_terminal):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    with status_line("Solving") as say:
        say("[/bold] gap 1%")
    with progress_bar("Draws") as advance:
        advance(3, 7)
    output, errors = capsys.readouterr()
    assert output == ""
    assert ("[/bold] gap 1%" in errors and "3/7" in errors) if is_terminal else errors == ""


def test_an_ascii_terminal_gets_readable_units():
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii", newline="")
    show("5 µJ\ncafé", stream)
    assert stream.buffer.getvalue() == b"5 uJ\ncaf\\xe9\n"
