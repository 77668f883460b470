"""Time limits, memory and Ctrl-C. The clock is a fake one, so nothing here depends on the machine's speed."""

import itertools
import os
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scenario_samples import write_scenario
from support import LINK, assert_valid, cell, crowd

import mvvjax
from mvvjax import InputError, Solver, Status
from mvvjax.jaxtools import clock, programs
from mvvjax.jaxtools.interrupts import reliable_ctrl_c
from mvvjax.methods import exact
from mvvjax.model import memory
from mvvjax.selection.dc import loop as dc_loop
from mvvjax.selection.evaluate.tolerances import MANY_USERS
from mvvjax.selection.search import limits
from mvvjax.selection.search.sets_first import SetsFirst

HARD = cell([1.2, 2.2, 2.8, 3.6, 4.4], [100, 108, 103, 109, 101])
LONG_LOOP = Solver(restarts=4096, stages=10_000)


@pytest.fixture
def slow_machine(monkeypatch):
    """Each compiled call takes one second, and nothing else takes any."""
    machine, run = SimpleNamespace(now_s=0.0), programs._Program.run

    def one_second(*arguments):
        machine.now_s += 1
        return run(*arguments)

    monkeypatch.setattr(programs._Program, "run", one_second)
    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: machine.now_s))
    return machine


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "limit_s"), [("auto", 0), ("exact", 6), ("auto", 9), ("exact", 14), ("exact", 25), ("auto", 50)]
)
def test_every_phase_keeps_the_time_limit(slow_machine, method, limit_s):
    scenario = crowd(max_distance=2)  # which takes about a hundred calls to prove
    solution = mvvjax.solve(scenario, method=method, solver=Solver(time_limit_s=limit_s))
    assert_valid(scenario, solution)
    assert (solution.status, solution.stopped_by) == (Status.FEASIBLE, "clock") and solution.lower_bound_j > 0
    # The call that is under way at the limit is given up, and so is the last allocation after its grace.
    assert limit_s * 0.9 <= slow_machine.now_s <= max(limit_s, 3) + 1


def test_settings_that_the_limit_leaves_no_time_for_are_named(slow_machine):
    solution = mvvjax.solve(HARD, solver=Solver(time_limit_s=0, allocator="gradient"))
    assert_valid(HARD, solution)
    assert "by newton" in solution.note


def test_the_note_on_a_budget_keeps_the_limit(slow_machine):
    solution = mvvjax.solve(HARD.replace(server_budget_j=1e-6), "utility", solver=Solver(time_limit_s=0))
    assert solution.status == Status.INFEASIBLE and "server_j blocks" in solution.note and slow_machine.now_s == 0


def test_a_frontier_that_is_cut_short_says_so_and_stays_valid():
    whole, short = mvvjax.frontier(HARD), mvvjax.frontier(HARD, solver=Solver(time_limit_s=0))
    assert whole.proven and not short.proven and len(short.utility)
    for budget_j, utility in zip(short.server_j, short.utility, strict=True):
        assert utility <= whole.utility[whole.server_j <= budget_j * (1 + 1e-6)].max() + 1e-9


def test_a_wait_for_the_compiler_ends_at_the_limit_and_its_work_is_kept():
    may_go_on, traces = threading.Event(), []

    def slow_to_compile(x):
        traces.append(may_go_on.wait(60))
        return 2 * x

    with pytest.raises(clock.TimeUp), clock.until(clock.Deadline(0.1)):
        programs.run_in("float64", slow_to_compile, 1.0)
    assert programs.has_abandoned_work()
    may_go_on.set()
    assert programs.run_in("float64", slow_to_compile, 1.5) == 3 and traces == [True]


def test_the_dc_loop_gives_the_same_answer_in_any_pieces(monkeypatch):
    whole = mvvjax.solve(HARD, method="dc-plain", history=True)
    monkeypatch.setattr(dc_loop, "_FIRST_PIECE_ENTRIES", 7 * (16 * 105 + dc_loop._STEP_OVERHEAD_ENTRIES))
    monkeypatch.setattr(dc_loop, "_PIECE_S", 0)
    jax.tree.map(np.testing.assert_array_equal, mvvjax.solve(HARD, method="dc-plain", history=True), whole)


def test_ctrl_c_gives_the_best_so_far_and_a_second_one_stops_a_loop(monkeypatch, ctrl_c):
    optimum_j, solutions = mvvjax.solve(HARD).energy_j, []
    monkeypatch.setattr(SetsFirst, "_open_set", ctrl_c)
    monkeypatch.setattr(limits, "_SECOND_CTRL_C_S", 1e6)
    with pytest.raises(KeyboardInterrupt):
        solutions.extend(mvvjax.solve(HARD, method="exact") for _ in range(3))
    (solution,) = solutions
    assert_valid(HARD, solution)
    assert solution.status == Status.FEASIBLE and 0 < solution.lower_bound_j <= optimum_j
    assert solution.stopped_by == "Ctrl-C" and solution.note.startswith("Interrupted")


def test_a_ctrl_c_that_python_drops_is_sent_again(ctrl_c):
    class Garbage:
        __del__ = ctrl_c

    with pytest.raises(KeyboardInterrupt), reliable_ctrl_c():
        Garbage()
        for _ in range(600):
            threading.Event().wait(0.05)


# Runs the command, and says when it has reached the named module or function. None of the phases ends by itself.
ANNOUNCING = """
import importlib, signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)
from mvvjax.cli.process import run
module, name = sys.argv.pop(1).split(":")
def announce():
    print("reached", file=sys.stderr, flush=True)
if not name:
    sys.addaudithook(lambda event, words: event == "import" and words[0] == module and (announce(), time.sleep(600)))
else:
    module = importlib.import_module(module)
    function = getattr(module, name)
    setattr(module, name, lambda *given, **named: (announce(), function(*given, **named))[1])
run()
"""
ENDLESS_DC = "--method dc --set solver.stages=10000 --set solver.stage_steps=100000"
SLOW_BASELINE = """
import mvvjax.methods.user as user, mvvjax.jaxtools.programs as programs, jax
endless = lambda x: jax.lax.while_loop(lambda x: x.sum() > 0, lambda x: x + 1, x * jax.numpy.ones(9999))
user.Search = lambda *_: programs.run_in("float64", endless, 1.0)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prelude", "place", "options", "code"),
    [
        ("", "jax:", "", 130),
        ("", "mvvjax.selection.dc.loop:_begin", ENDLESS_DC, 130),
        ("", "mvvjax.selection.dc.loop:_advance", ENDLESS_DC, 130),
        (SLOW_BASELINE, "mvvjax.methods.user:Search", "", 0),
    ],
    ids=["start-up", "compilation", "DC loop", "baselines"],
)
def test_a_real_ctrl_c_ends_the_command_without_a_traceback(tmp_path, prelude, place, options, code):
    words = [sys.executable, "-c", prelude + ANNOUNCING, place, "solve", write_scenario(tmp_path), *options.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, **pipes) as child:
        try:
            assert child.stderr.readline() == "reached\n"
            threading.Event().wait(2 * ("_begin" not in place and place != "jax:"))
            os.kill(child.pid, signal.SIGINT)
            report, errors = child.communicate(timeout=60)
        finally:
            child.kill()
    assert (child.returncode, errors) == (code, "mvvjax: interrupted\n" if code else "")
    assert ("every requested view is sent" in report) == (code == 0) and "only camera views" not in report


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr(memory, "host_room_bytes", lambda: 1e9)


def traced_allocation(users, **options):
    gains = np.ones((4, users))
    return jax.eval_shape(
        lambda y: mvvjax.allocate(y, gains, np.full(4, 0.25), **LINK, **options), np.ones((users, 21))
    )


@pytest.mark.parametrize(
    ("call", "key"),
    [
        (lambda: mvvjax.solve(crowd(subdivisions=100), method="dc", solver=Solver(restarts=4096)), "solver.restarts"),
        (lambda: mvvjax.solve(HARD, method="dc-plain", solver=LONG_LOOP, history=True), "solver.restarts"),
        (lambda: traced_allocation(1000), "max_pairs"),
        (lambda: mvvjax.allocate(np.ones((500, 500)), np.ones((512, 500)), np.full(512, 1 / 512), **LINK), "samples"),
        (lambda: mvvjax.soft_select(crowd(states=20_000)), "channel.samples"),
    ],
)
def test_work_that_cannot_fit_is_refused_by_its_key(small_machine, call, key):
    with pytest.raises(InputError, match=f"{key}: .* GB"):
        call()


def test_max_pairs_makes_a_large_traced_y_fit(small_machine):
    assert traced_allocation(1000, max_pairs=2000).time_s.shape == (4, 21)


@pytest.mark.slow
def test_auto_goes_on_without_a_dc_loop_that_cannot_fit(monkeypatch):
    monkeypatch.setattr(memory, "host_room_bytes", lambda: 2.5e8)
    monkeypatch.setattr("mvvjax.selection.search.phases._SMALL_CELL_WORK", -1)
    monkeypatch.setattr("mvvjax.methods.auto.SECONDS_BEFORE_DC", -1)
    lines = []
    solution = mvvjax.solve(HARD, solver=LONG_LOOP, progress=lines.append)
    assert (solution.status, solution.stopped_by) == (Status.OPTIMAL, "proof")
    assert "No proof yet: running the DC loop" in lines


def test_a_search_that_fills_the_memory_stops_with_its_gap(monkeypatch):
    optimum_j = mvvjax.solve(HARD).energy_j
    monkeypatch.setattr(limits, "_MEMORY_CHECK_EVERY_S", 0)
    monkeypatch.setattr(memory, "resident_bytes", itertools.count(1e9, 1e9).__next__)
    monkeypatch.setattr(exact, "raise_priced_bound", lambda _: None)
    solution = mvvjax.solve(HARD, method="exact")
    assert (
        solution.status == Status.FEASIBLE and 0 < solution.lower_bound_j <= optimum_j <= solution.energy_j * 1.000001
    )
    assert solution.stopped_by == "memory"


def test_a_set_with_too_many_choices_keeps_its_bound(monkeypatch):
    optimum_j = mvvjax.solve(HARD).energy_j
    monkeypatch.setattr("mvvjax.selection.search.sets_first._MOST_CHOICES", 0)
    solution = mvvjax.solve(HARD, method="exact")
    assert_valid(HARD, solution)
    assert (solution.status, solution.stopped_by) == (
        Status.FEASIBLE,
        "work",
    ) and 0 < solution.lower_bound_j <= optimum_j


@pytest.mark.slow
def test_a_large_cell_allocates_every_restart_and_picks_as_a_traced_call_does():
    # A short loop, in which the two programs' float32 rounding cannot yet lead to different ends.
    scenario = crowd(solver=Solver(restarts=6, stages=2))
    assert scenario.users > MANY_USERS
    plain = mvvjax.solve(scenario, method="dc-plain")
    with jax.enable_x64():
        traced = jax.device_get(jax.jit(lambda scenario: mvvjax.solve(scenario, method="dc-plain"))(scenario))
    assert_valid(scenario, plain)
    assert plain.restarts.ok.all() and len(np.unique(plain.restarts.y, axis=0)) > 2
    np.testing.assert_array_equal(plain.restarts.y, traced.restarts.y)
    np.testing.assert_allclose(plain.restarts.energy_j, traced.restarts.energy_j, rtol=3e-3)
    np.testing.assert_array_equal(plain.y, traced.y)


@pytest.mark.slow
def test_with_time_for_dc_auto_is_never_worse(slow_machine):
    scenario = crowd()
    by_dc_j = mvvjax.solve(scenario, method="dc").energy_j
    calls, slow_machine.now_s = slow_machine.now_s, 0.0
    lines = []
    solution = mvvjax.solve(scenario, solver=Solver(time_limit_s=1.5 * calls + 60), progress=lines.append)
    assert solution.energy_j <= by_dc_j * (1 + 1e-7) and solution.gap < 0.05
    assert "No proof yet: running the DC loop" in lines
