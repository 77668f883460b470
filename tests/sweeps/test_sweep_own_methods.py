"""A user's own methods in a sweep."""

import asyncio
import dataclasses
import shutil
import signal
import sys
import threading

import numpy as np
import pytest
from sweep_samples import SWEEP, read_csv, rows_without_time, write_sweep

import mvvjax
from mvvjax.cli.main import main
from mvvjax.model.status import Stop
from mvvjax.sweeps import run, task

ODD_NAME = "=My $net$ v2/β"


def unicast(scenario):
    return np.eye(scenario.grid.size)[scenario.grid.index(scenario.requests)]


def raising(error):
    def method(_):
        raise error

    return method


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(run, "draw_plots", lambda *_: None)


def test_it_runs_beside_ours_and_goes_on(tmp_path):
    file, calls = write_sweep(tmp_path), []
    methods = {ODD_NAME: lambda scenario: calls.append(1) or unicast(scenario), "net_2": unicast}
    assert mvvjax.sweep(file, tmp_path).computed == 12
    result = mvvjax.sweep(file, tmp_path, methods=methods)
    assert (result.reused, result.computed) == (12, 24)
    assert [row["method"] for row in result.summary] == ["server", ODD_NAME, "net_2"] * 2
    energies_j = np.array([float(row["energy_j"]) for row in read_csv(tmp_path / "results.csv")]).reshape(-1, 3)
    np.testing.assert_allclose(energies_j, energies_j[:, :1].repeat(3, axis=1), rtol=1e-7)

    calls.clear()
    assert mvvjax.sweep(file, tmp_path).computed == mvvjax.sweep(file, tmp_path, methods=methods).computed == 0
    assert not calls and mvvjax.sweep(file, tmp_path, methods=methods, overrides={"sweep.draws": 7}).computed == 6
    shutil.rmtree(tmp_path / "chunks")
    assert main(["plot", str(tmp_path)]) == 0


def test_a_method_that_fails_gets_rows_that_say_why(tmp_path):
    methods = {"halves": lambda scenario: unicast(scenario) / 2, "broken": lambda _: 1 / 0}
    mvvjax.sweep(write_sweep(tmp_path), tmp_path, methods=methods, overrides={"sweep.methods": ["broken"]})
    assert {(row["method"], row["status"], row["note"]) for row in read_csv(tmp_path / "results.csv")} == {
        ("halves", "INVALID_INPUT", "method: the y of halves: must be 0 or 1, not 0.5"),
        ("broken", "ERROR", "ZeroDivisionError: division by zero"),
    }


class Unprintable(Exception):
    def __str__(self):
        raise RuntimeError


def test_no_exception_and_no_message_stops_the_sweep_or_damages_a_table(tmp_path, no_plots):
    notes = {
        TimeoutError("gave up"): "TimeoutError: gave up",
        ModuleNotFoundError("no gurobi"): "ModuleNotFoundError: no gurobi",
        SystemExit(3): "SystemExit: 3",
        asyncio.CancelledError(): "CancelledError: ",
        Unprintable(): "Unprintable: (its message cannot be shown)",
        ValueError('10%\r20%\n"a",b'): 'ValueError: 10%\r20%\n"a",b',
        ValueError("\udcff \0\x1a"): r"ValueError: \udcff \x00\x1a",
        ValueError("x" * 10**6): f"ValueError: {'x' * 1988}...",
    }
    methods = {f"m{place}": raising(error) for place, error in enumerate(notes)}
    mvvjax.sweep(write_sweep(tmp_path), tmp_path, methods=methods, overrides={"sweep.draws": 1})
    rows = [row for row in read_csv(tmp_path / "results.csv") if row["method"] != "server"]
    assert [(row["status"], row["note"]) for row in rows] == [("ERROR", note) for note in notes.values()] * 2


def test_an_error_in_reading_its_lazy_result_is_its_own(tmp_path, no_plots):
    class Lazy:
        def __array__(self, *_, **__):
            raise OSError("the file was closed")

    mvvjax.sweep(write_sweep(tmp_path), tmp_path, methods={"mine": lambda _: Lazy()}, overrides={"sweep.draws": 1})
    rows = [row for row in read_csv(tmp_path / "results.csv") if row["method"] == "mine"]
    assert [(row["status"], row["note"]) for row in rows] == [("ERROR", "OSError: the file was closed")] * 2


def test_a_draw_that_failed_has_no_time_in_the_mean(tmp_path, no_plots):
    result = mvvjax.sweep(write_sweep(tmp_path), tmp_path, methods={"mine": raising(OSError())})
    assert {row["method"] for row in result.summary if row["seconds_draws"]} == {"server"}


def test_ctrl_c_stops_it_though_the_draw_would_be_solved_again_for_its_time(tmp_path, monkeypatch):
    stops, solve = iter([Stop.CTRL_C]), task.solve_with
    monkeypatch.setattr(task, "timed", lambda call: (call(), (call(), 0.0))[1])
    monkeypatch.setattr(
        task, "solve_with", lambda *given: dataclasses.replace(solve(*given), stop_code=next(stops, Stop.PROOF))
    )
    with pytest.raises(KeyboardInterrupt):
        mvvjax.sweep(write_sweep(tmp_path), tmp_path)


def test_ctrl_c_and_a_program_s_own_answer_to_a_signal_still_stop_it(tmp_path):
    file = write_sweep(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        mvvjax.sweep(file, tmp_path / "a", methods={"mine": raising(KeyboardInterrupt())})
    earlier = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        with pytest.raises(SystemExit):
            mvvjax.sweep(file, tmp_path / "a", methods={"mine": lambda _: signal.raise_signal(signal.SIGTERM)})
    finally:
        signal.signal(signal.SIGTERM, earlier)
    assert not len(mvvjax.load_sweep(tmp_path / "a").arrays("mine")["draw"])


def test_draws_in_which_it_lacked_memory_are_solved_again(tmp_path, no_plots):
    file, keep = write_sweep(tmp_path), {"sweep.keep": ["y"]}
    right = mvvjax.sweep(file, tmp_path / "right", methods={"mine": unicast}, overrides=keep).folder

    def starved(scenario):
        return np.empty(2**50) if scenario.requests[0] == first_request else unicast(scenario)

    first_request = mvvjax.load_sweep(right).scenario(3).requests[0]
    mvvjax.sweep(file, tmp_path / "a", methods={"mine": starved}, overrides=keep)
    failed = sum(row["status"] == "ERROR" for row in read_csv(tmp_path / "a/results.csv"))
    assert 0 < failed < 12 and mvvjax.sweep(file, tmp_path / "a", overrides=keep).computed == 0
    assert mvvjax.sweep(file, tmp_path / "a", methods={"mine": unicast}, overrides=keep).computed == failed
    assert rows_without_time(tmp_path / "a") == rows_without_time(right)
    np.testing.assert_array_equal(*(mvvjax.load_sweep(each).arrays("mine")["y"] for each in (right, tmp_path / "a")))


def test_what_it_writes_into_its_scenario_reaches_no_row(tmp_path, no_plots):
    def scribbling(scenario):
        y = unicast(scenario)
        for array in (scenario.channel.gains, scenario.channel.probabilities, scenario.requests, scenario.slot_s):
            array *= 2
        return y

    file = write_sweep(tmp_path)
    right = mvvjax.sweep(file, tmp_path / "right", methods={"mine": unicast}).folder
    found = mvvjax.sweep(file, tmp_path / "found", methods={"mine": scribbling}).folder
    assert rows_without_time(found) == rows_without_time(right)

    stored = mvvjax.load_sweep(found)
    scribbling(stored.scenario(0))
    np.testing.assert_array_equal(stored.scenario(1).channel.gains, mvvjax.load_sweep(right).scenario(1).channel.gains)


def test_with_negative_utilities_no_answer_scores_as_the_worst_one(tmp_path, no_plots):
    text = SWEEP.replace('"energy"', '"utility"').replace('["server"]', '["exact"]')
    text += '"utility.values" = [[-1, -5], [5, 1]]\n[budget]\nserver_j = inf\n[utility]\ndistances = [1, 2]\n'
    overrides = {"sweep.draws": 2, "sweep.vary.channel.path_loss_db": [90]}
    result = mvvjax.sweep(write_sweep(tmp_path, text), tmp_path, methods={"m": lambda _: 1 / 0}, overrides=overrides)
    assert [(row["utility_mean"], row["excess_mean"]) for row in result.summary] == [(-3, 0), (-15, 4), (15, 0), (0, 1)]


def test_plots_that_are_no_longer_drawn_are_removed(tmp_path):
    file, overrides = write_sweep(tmp_path), {"sweep.methods": ["exact"], "sweep.draws": 1}
    mvvjax.sweep(file, tmp_path, methods={"broken": lambda _: 1 / 0}, overrides=overrides)
    assert {path.stem for path in tmp_path.glob("*.p??")} == {"energy", "seconds", "excess", "unanswered"}
    mvvjax.sweep(file, tmp_path, overrides=overrides)
    assert {path.stem for path in tmp_path.glob("*.p??")} == {"energy", "seconds"}


@pytest.mark.slow
def test_it_gives_the_same_rows_on_dask(tmp_path):
    file, lock = write_sweep(tmp_path), threading.Lock()
    methods = {"mine": lambda scenario: np.eye(5)[scenario.grid.index(scenario.requests)]}
    methods["leaves"] = lambda _: sys.exit("\udcff")
    settings = {"methods": methods, "overrides": {"sweep.methods": ["mine"]}}
    here, there = (
        mvvjax.sweep(file, tmp_path / "a", **settings),
        mvvjax.sweep(file, tmp_path / "b", workers=1, **settings),
    )
    assert rows_without_time(there.folder) == rows_without_time(here.folder)
    with pytest.raises(mvvjax.InputError, match="'locked' cannot be sent"):
        mvvjax.sweep(file, tmp_path / "c", workers=1, methods={"locked": lambda _: lock})


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ([unicast], "dictionary"),
        ({"Exact": unicast}, "another name"),
        ({"a\nb": unicast}, "one line"),
        ({"a": 1}, "function"),
    ],
)
def test_bad_methods_are_named(tmp_path, methods, words):
    with pytest.raises(mvvjax.InputError, match=f"methods: .*{words}"):
        mvvjax.sweep(write_sweep(tmp_path), tmp_path / "out", methods=methods)
