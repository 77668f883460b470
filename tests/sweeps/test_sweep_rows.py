"""The rows, the summary and the plots."""

import json
import math
import os
import shutil
import statistics
import tomllib
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy import stats
from sweep_samples import SWEEP, read_csv, rows_without_time, write_sweep

import mvvjax
from mvvjax.api import solve_with
from mvvjax.cli.main import main
from mvvjax.io.scenario.file import build_with_source, with_overrides
from mvvjax.jaxtools import clock
from mvvjax.methods import table
from mvvjax.plots import panel
from mvvjax.plots.look import Look
from mvvjax.plots.quantities import QUANTITIES
from mvvjax.plots.style import new_figure
from mvvjax.sweeps import devices, pacing, task, timing
from mvvjax.sweeps.presenting import Chosen

METHODS = ["shortlist", "server", "user", "exact"]


@pytest.fixture(scope="module", autouse=True)
def as_if_long():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(devices, "SHORT_SWEEP_DRAWS", 0)  # so that these few draws are solved as many would be
        yield


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rows")
    return mvvjax.sweep(write_sweep(folder), folder / "out", overrides={"sweep.methods": METHODS})


def scenario_of(row):
    users = {"requests": [float(view) for view in row["requests"].split()], "max_distance": 1}
    tables = with_overrides(
        tomllib.loads(SWEEP), {"users": users, "channel.path_loss_db": int(row["channel.path_loss_db"])}
    )
    del tables["sweep"]
    return build_with_source(tables, Path())[0]


def test_each_row_is_what_solve_gives_for_its_requests(finished):
    rows = read_csv(finished.folder / "results.csv")
    places = [(row["channel.path_loss_db"], int(row["draw"]), row["method"]) for row in rows]
    assert places == [(loss, draw, method) for loss in ("90", "110") for draw in range(6) for method in METHODS]
    assert len({(row["draw"], row["requests"]) for row in rows}) == 6
    assert_as_solved(rows)


@pytest.mark.slow
@pytest.mark.as_shipped
@pytest.mark.skipif("level=0" in os.environ["XLA_FLAGS"], reason="only XLA's optimiser rounds a batch as a plain call")
def test_so_is_a_row_of_the_dc_loop_which_magnifies_a_last_bit(tmp_path):
    mvvjax.sweep(write_sweep(tmp_path), tmp_path, overrides={"sweep.methods": ["dc", "dc-plain"]})
    assert_as_solved(read_csv(tmp_path / "results.csv"))


def assert_as_solved(rows):
    for row in rows:
        solution = mvvjax.solve(scenario_of(row), "energy", row["method"])
        assert row["status"] == solution.status.name
        for name in ("energy_j", "transmit_j", "lower_bound_j"):
            assert float(row[name]) == pytest.approx(float(getattr(solution, name)), rel=1e-6)
        assert float(row["seconds"]) > 0


def test_the_summary_has_students_intervals(finished):
    rows, summary = (read_csv(finished.folder / name) for name in ("results.csv", "summary.csv"))
    assert len(summary) == 2 * len(METHODS)
    for line, returned in zip(summary, finished.summary, strict=True):
        own = [
            float(row["energy_j"]) for row in rows if (row["point"], row["method"]) == (line["point"], line["method"])
        ]
        expected = statistics.mean(own), *stats.ttest_1samp(own, 0).confidence_interval(0.95)
        assert [float(line[f"energy_j_{part}"]) for part in ("mean", "low", "high")] == pytest.approx(expected)
        assert returned["energy_j_mean"] == float(line["energy_j_mean"])


def test_the_manifest_has_the_full_settings_and_the_versions(finished):
    manifest = json.loads((finished.folder / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["finished"]) == (4, True)
    assert manifest["devices"] == ["cpu"]
    assert manifest["versions"]["jax"] == jax.__version__
    assert manifest["settings"]["video"] == tomllib.loads(SWEEP)["video"]
    assert manifest["settings"]["solver"]["restarts"] == 4
    assert manifest["settings"]["solver"]["stages"] == mvvjax.Solver().stages


def test_rows_do_not_depend_on_chunking_order_or_the_rest_of_the_grid(finished, tmp_path, monkeypatch):
    monkeypatch.setattr(pacing, "_MAX_DRAWS", 2)
    overrides = {"sweep.methods": METHODS[::-1], "sweep.vary.channel.path_loss_db": [110]}
    mvvjax.sweep(write_sweep(tmp_path), tmp_path, overrides=overrides)

    def at_110_db(folder):
        rows = (row | {"point": None} for row in rows_without_time(folder) if row["channel.path_loss_db"] == "110")
        return {(row["draw"], row["method"]): row for row in rows}

    assert at_110_db(tmp_path) == at_110_db(finished.folder)


@pytest.mark.slow
def test_rows_do_not_depend_on_the_memory_budget(finished, tmp_path):
    mvvjax.sweep(write_sweep(tmp_path), tmp_path, memory_mb=0.001)
    assert rows_without_time(tmp_path) == [
        row for row in rows_without_time(finished.folder) if row["method"] == "server"
    ]


def test_unbatched_draws_give_the_same_energies(finished, tmp_path, monkeypatch):
    monkeypatch.delattr(devices, "Batches")
    result = mvvjax.sweep(write_sweep(tmp_path), tmp_path, overrides={"sweep.methods": METHODS, "sweep.batch": False})
    expected = [row["energy_j_mean"] for row in finished.summary]
    assert [row["energy_j_mean"] for row in result.summary] == pytest.approx(expected, rel=1e-6)


def test_a_short_sweep_on_a_cpu_compiles_no_batch_for_one_allocation_and_has_the_same_rows(
    finished, tmp_path, monkeypatch
):
    monkeypatch.setattr(devices, "SHORT_SWEEP_DRAWS", 7)
    assert [devices.batches(table.METHODS[name], 6) for name in ("server", "shortlist")] == [False, True]
    monkeypatch.delattr(devices, "Batches")
    expected = [row for row in rows_without_time(finished.folder) if row["method"] == "server"]
    assert rows_without_time(mvvjax.sweep(write_sweep(tmp_path), tmp_path).folder) == expected


def test_the_tables_do_not_depend_on_where_blocks_and_chunks_are_cut(finished, tmp_path, monkeypatch):
    monkeypatch.setattr("mvvjax.sweeps.chunks._BLOCK_DRAWS", 4)
    out = shutil.copytree(finished.folder, tmp_path / "out")
    again = mvvjax.sweep(write_sweep(tmp_path), out, overrides={"sweep.methods": METHODS})
    assert again.computed == 0 and read_csv(out / "results.csv") == read_csv(finished.folder / "results.csv")
    for line, expected in zip(again.summary, finished.summary, strict=True):
        np.testing.assert_allclose(*([each[key] for key in line if key != "method"] for each in (line, expected)))


def test_more_draws_and_new_values_compile_nothing(finished, tmp_path):
    compilations = []

    def listen(event, duration_secs, **_):
        compilations.extend([event] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        overrides = {"sweep.draws": 300, "sweep.vary.users.zipf": [0.5], "video.rate_bps": 1e7}
        assert mvvjax.sweep(write_sweep(tmp_path), tmp_path, overrides=overrides).computed == 600
        assert not compilations
        jax.jit(lambda x: x + 1)(0.0)
        assert compilations
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_seconds_leave_out_compilation(monkeypatch):
    now_s = [0.0]

    def compiles():
        with clock.compiling():
            now_s[0] += 5
        now_s[0] += 7
        return "answer"

    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: now_s[0]))
    assert timing.timed(compiles) == ("answer", pytest.approx(7.0))


def test_an_infeasible_draw_counts_as_utility_zero(tmp_path):
    # The budget pays for one synthesis at the server, so a draw is infeasible if it requests both virtual views.
    overrides = {"sweep.objective": "utility", "budget": {"server_j": 1.5e-3, "user_j": 0}, "sweep.draws": 20}
    overrides |= {"sweep.vary": {}, "channel.path_loss_db": 60}
    (line,) = mvvjax.sweep(write_sweep(tmp_path), tmp_path, overrides=overrides).summary
    rows = read_csv(tmp_path / "results.csv")
    blocked = [{"1.5", "2.5"} <= set(row["requests"].split()) for row in rows]
    assert 0 < sum(blocked) < 20
    assert [(row["status"], float(row["utility"])) for row in rows] == [
        ("INFEASIBLE", 0) if is_blocked else ("OPTIMAL", 6) for is_blocked in blocked
    ]
    assert line["infeasible_share"] == statistics.mean(blocked)
    assert line["utility_mean"] == pytest.approx(6 * (1 - line["infeasible_share"]))
    assert math.isfinite(line["energy_j_mean"])
    assert {path.name for path in tmp_path.glob("*.pdf")} == {"utility.pdf", "unanswered.pdf", "seconds.pdf"}


def test_a_failed_draw_is_a_row(tmp_path, monkeypatch, capsys):
    def fails_for_view_2(scenario, *choices):
        if scenario.requests[0] == 2:
            raise ZeroDivisionError("by zero")
        return solve_with(scenario, *choices)

    monkeypatch.setattr(task, "solve_with", fails_for_view_2)
    options = ["sweep.methods=['server', 'user']", "sweep.vary.video.rate_bps=[1e7, 1e12]", "sweep.draws=12"]
    assert main(["sweep", str(write_sweep(tmp_path)), "--out", str(tmp_path), *(f"--set={o}" for o in options)]) == 0
    rows = read_csv(tmp_path / "results.csv")
    for row in rows:
        raised = row["method"] == "user" and row["requests"].startswith("2 ")
        assert row["status"] == ("ERROR" if raised else "OVERFLOW" if float(row["video.rate_bps"]) > 1e7 else "OPTIMAL")
        assert (row["note"] == "ZeroDivisionError: by zero") == raised
    assert (len(rows), {row["status"] for row in rows}) == (96, {"ERROR", "OVERFLOW", "OPTIMAL"})
    assert f"Failed rows: {sum(row['status'] != 'OPTIMAL' for row in rows)}." in capsys.readouterr().out


def test_listed_requests_and_files_as_values(tmp_path):
    names = ["=1+1.npy", "$a^$.npy"]
    for name, gain in zip(names, (1e-9, 1e-10), strict=True):
        np.save(tmp_path / name, np.full((8, 3), gain))
    overrides = {"users": {"requests": [1, 1, 1], "max_distance": 1}, "channel": {}, "sweep.draws": 1}
    overrides["sweep.vary"] = {"channel.states": names}
    result = mvvjax.sweep(write_sweep(tmp_path), tmp_path / "out", overrides=overrides)
    assert [row["channel.states"] for row in read_csv(result.folder / "results.csv")] == ["'=1+1.npy", "$a^$.npy"]
    shannon_j = 0.1 * 1.38e-23 * 300 * 10e6 * (2**1.859 - 1)
    assert [row["energy_j_mean"] for row in result.summary] == pytest.approx([shannon_j / 1e-9, shannon_j / 1e-10])

    np.save(tmp_path / names[1], np.full((8, 3), 2e-10))
    with pytest.raises(mvvjax.InputError, match="a trace or state file has changed"):
        mvvjax.sweep(tmp_path / "sweep.toml", result.folder, overrides=overrides)


@pytest.mark.parametrize("left_out", ["summary.csv", "chunks"])
def test_plot_redraws_from_the_chunks_or_the_summary_alone(finished, tmp_path, left_out):
    copy = shutil.copytree(finished.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("*.p*", left_out))
    assert main(["plot", str(copy)]) == 0
    assert (copy / "energy.png").read_bytes() == (finished.folder / "energy.png").read_bytes()
    assert (copy / "energy.pdf").read_bytes().startswith(b"%PDF")


def test_plot_refuses_a_folder_without_a_sweep(tmp_path, capsys):
    assert main(["plot", str(tmp_path)]) == 2
    assert f"{tmp_path}: holds no sweep" in capsys.readouterr().err


def test_a_panel_draws_millijoules_in_order_and_turns_logarithmic(finished):
    rows = [row for row in Chosen(finished.folder).summary if row["method"] == "server"]
    axes = new_figure().add_subplot()
    panel.draw_panel(axes, QUANTITIES["energy"], [110, 90], {"server": rows[::-1]}, Look())
    expected = [[row["channel.path_loss_db"], 1e3 * row["energy_j_mean"]] for row in rows]
    assert axes.lines[0].get_xydata().tolist() == expected
    assert axes.get_yscale() == "linear"
    panel.draw_panel(axes, QUANTITIES["energy"], [1, 2], {"dc": [rows[0], rows[0] | {"energy_j_mean": 50.0}]}, Look())
    assert axes.get_yscale() == "log"
