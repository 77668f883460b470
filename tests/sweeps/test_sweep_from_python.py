"""Sweeps from a dictionary and from the user's own cells, and their rows as arrays and as a DataFrame."""

import shutil
import sys
import tomllib
from pathlib import Path

import jax
import numpy as np
import pandas
import pytest
from support import cell
from sweep_samples import DROPS, contents, read_csv, rows_without_time, write_sweep

import mvvjax
from mvvjax import InputError
from mvvjax.sweeps import own_cells, run

TABLES = {"sweep": {"methods": ["unicast", "user"], "draws": 5, "seed": 3, "keep": ["y"]}}


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr(run, "draw_plots", lambda *_: None)
    monkeypatch.setattr(own_cells, "_BLOCK_DRAWS", 2)


def cells(seed, draw):
    """Of two, three or four users, who each have costs of their own."""
    random, users = np.random.default_rng([seed, draw]), 2 + draw % 3
    channel = mvvjax.Channel(random.exponential(size=(8, users)) * 1e-11)
    costs = {"user_synthesis_j": random.uniform(0, 1e-3, users), "unserved_j": random.choice([1e-3, np.inf], users)}
    return cell(1 + random.integers(0, 5, users) / 2, cameras=3, subdivisions=2, channel=channel, **costs)


def test_a_dictionary_is_the_same_sweep_as_its_file(tmp_path):
    from_file = mvvjax.sweep(write_sweep(tmp_path, DROPS), tmp_path / "out")
    tables = tomllib.loads(DROPS)
    tables["sweep"]["drop"]["path_loss_db"] = np.array([100, 115])
    assert mvvjax.sweep(tables, from_file.folder).computed == 0
    stored = mvvjax.load_sweep(from_file.folder)
    arrays = stored.arrays("server", gains=True)
    np.testing.assert_array_equal(arrays["gains"], [mvvjax.load(tables, draw=draw).channel.gains for draw in range(6)])
    np.testing.assert_array_equal(arrays["views_sent"], [len(set(each)) for each in arrays["requests"]])


def test_every_method_gets_the_user_s_own_cells_and_the_folder_keeps_them(tmp_path):
    mvvjax.sweep(TABLES, tmp_path, cells=cells, overrides={"sweep.draws": 3})
    assert mvvjax.sweep(TABLES, tmp_path, cells=cells).computed == 4
    stored, rows = mvvjax.load_sweep(tmp_path), read_csv(tmp_path / "results.csv")
    arrays = stored.arrays("user", gains=True)
    for draw, row in enumerate(rows[1::2]):
        scenario = cells(3, draw)
        solution, users = mvvjax.solve(scenario, method="user"), scenario.users
        assert float(row["energy_j"]) == pytest.approx(solution.energy_j, rel=1e-9)
        counts = (
            len(solution.sent_views),
            sum(len(each) == 2 for each in solution.selection),
            len(solution.unserved_users),
        )
        assert (row["views_sent"], row["synthesising_users"], row["unserved_users"]) == tuple(map(str, counts))
        assert float(row["airtime_share"]) == pytest.approx(solution.time_s.sum(axis=1).mean() / 0.1)
        assert list(map(float, row["requests"].split())) == scenario.requests.tolist()
        np.testing.assert_array_equal(stored.scenario(draw).user_synthesis_j, scenario.user_synthesis_j)
        np.testing.assert_array_equal(arrays["y"][draw], np.pad(solution.y, ((0, 4 - users), (0, 0))))
        np.testing.assert_array_equal(arrays["gains"][draw, :, :users], scenario.channel.gains)
        assert np.isnan(arrays["requests"][draw, users:]).all()
    assert arrays["unserved_users"].any() and arrays["synthesising_users"].any()


def test_keys_are_set_on_top_of_each_cell(tmp_path):
    vary = {"users.count": [1, 2], "link.peak_power_w": [5, np.inf]}
    tables = {"video": {"rate_bps": 1e7}, "sweep": {"methods": ["unicast"], "draws": 3, "vary": vary}}
    stored = mvvjax.load_sweep(mvvjax.sweep(tables, tmp_path, cells=cells).folder)
    scenario, whole = stored.scenario(2, point=3), cells(0, 2)
    assert (scenario.rate_bps, scenario.peak_power_w, scenario.users) == (1e7, np.inf, 2)
    np.testing.assert_array_equal(scenario.unserved_j, whole.unserved_j[:2])
    np.testing.assert_array_equal(scenario.channel.gains, whole.channel.gains[:, :2])
    for changes, complaint in [
        ({"sweep.vary.users.count": [3]}, "users.count: must be from 1 to 2"),
        ({"sweep.fresh_fading": True}, "cannot go with cells"),
        ({"video.rate_bps": 2e7}, "differs in sweep.cells.set.video.rate_bps"),
    ]:
        with pytest.raises(InputError, match=complaint):
            mvvjax.sweep(tables, tmp_path, cells=cells, overrides=changes)


@pytest.mark.parametrize("changed", [0, 4])
def test_a_function_that_has_changed_is_refused_and_lost_cells_are_restored(changed, tmp_path):
    mvvjax.sweep(TABLES, tmp_path, cells=cells)
    before, rows = contents(tmp_path), rows_without_time(tmp_path)
    with pytest.raises(InputError, match="cells gives other cells than before"):
        mvvjax.sweep(TABLES, tmp_path, cells=lambda seed, draw: cells(seed + (draw == changed), draw))
    assert contents(tmp_path) == before
    shutil.rmtree(tmp_path / "inputs")
    assert mvvjax.sweep(TABLES, tmp_path, cells=cells).computed == 0 and rows_without_time(tmp_path) == rows


def test_rows_of_own_cells_are_not_adopted_without_their_manifest(tmp_path):
    mvvjax.sweep(TABLES, tmp_path, cells=cells)
    (tmp_path / "manifest.json").unlink()
    with pytest.raises(InputError, match="choose another folder"):
        mvvjax.sweep(TABLES, tmp_path, cells=lambda seed, draw: cells(seed + (draw == 3), draw))


def test_a_function_that_fails_names_its_draw(tmp_path):
    with pytest.raises(InputError, match="cells: its result for draw 3: must be a mvvjax.Scenario, not NoneType"):
        mvvjax.sweep(TABLES, tmp_path, cells=lambda seed, draw: None if draw == 3 else cells(seed, draw))
    with pytest.raises(ZeroDivisionError, match=r"cells\(3, 0\)"):
        mvvjax.sweep(TABLES, tmp_path, cells=lambda seed, draw: seed / draw)


def test_no_answer_never_beats_an_answer_on_own_cells(tmp_path):
    def negative(seed, draw):
        return cells(seed, draw).replace(utility=[-1, -2, -3], server_budget_j=0)

    tables = {"sweep": {"objective": "utility", "methods": ["unicast"], "draws": 3}}
    assert mvvjax.sweep(tables, tmp_path, cells=negative).summary[0]["utility_mean"] == -12


def test_a_scheme_with_its_own_plan_joins_a_sweep(tmp_path):
    def wasteful(scenario):
        plan = mvvjax.solve(scenario, method="equal-time")
        return plan.y, plan.time_s, 2 * plan.power_w

    overrides = {"sweep.methods": ["exact", "equal-time"], "sweep.draws": 2}
    result = mvvjax.sweep(write_sweep(tmp_path, DROPS), tmp_path / "out", overrides=overrides, methods={"x": wasteful})
    assert 0 < result.summary[1]["excess_mean"] < result.summary[2]["excess_mean"]
    assert result.summary[2]["transmit_j_mean"] == pytest.approx(2 * result.summary[1]["transmit_j_mean"])


def test_an_own_method_may_still_be_called_unicast_and_is_never_mixed_with_ours(tmp_path):
    file, own = (
        write_sweep(tmp_path, DROPS),
        {"unicast": lambda scenario: np.eye(5)[scenario.grid.index(scenario.requests)]},
    )
    server, mine = mvvjax.sweep(file, tmp_path / "out", methods=own).summary
    assert mine["energy_j_mean"] == pytest.approx(server["energy_j_mean"])
    mvvjax.sweep(file, tmp_path / "out")
    with pytest.raises(InputError, match="its rows of unicast are from your own method"):
        mvvjax.sweep(file, tmp_path / "out", overrides={"sweep.methods": ["unicast"]})


def test_the_data_frame_is_results_csv_and_only_it_needs_pandas(tmp_path, monkeypatch):
    vary = {"sweep.vary.link.peak_power_w": [1e-4, 10]}
    stored = mvvjax.load_sweep(mvvjax.sweep(TABLES, tmp_path, cells=cells, overrides=vary).folder)
    frame, table = stored.to_pandas(), pandas.read_csv(tmp_path / "results.csv")
    lists = ["requests", "path_loss_db"]
    assert {"OPTIMAL", "INFEASIBLE"} <= set(frame["status"])
    expected = table.drop(columns=lists).assign(note=table["note"].fillna(""))
    pandas.testing.assert_frame_equal(frame.drop(columns=lists), expected, check_dtype=False)
    for name in lists:
        np.testing.assert_allclose(np.concatenate(frame[name]), np.array(" ".join(table[name]).split(), float), 1e-9)
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert "views_sent" in stored.arrays("user")
    with pytest.raises(ImportError, match="pip install pandas"):
        stored.to_pandas()


def stored_cells(seed, draw):
    """Those of tests/data/sweep-v4-own-cells. No random numbers, whose streams NumPy may change."""
    channel = mvvjax.Channel(1e-11 * (1 + np.arange(6).reshape(3, 2) + seed + draw), sampled=True)
    return cell([1.5, 1 + draw / 2], cameras=3, subdivisions=2, channel=channel)


def test_a_stored_sweep_of_own_cells_opens_and_goes_on(tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "data" / "sweep-v4-own-cells", tmp_path / "out")
    jax.tree.map(np.testing.assert_array_equal, mvvjax.load_sweep(out).scenario(1), stored_cells(0, 1))
    result = mvvjax.sweep({"sweep": {"methods": ["unicast"], "draws": 3}}, out, cells=stored_cells)
    assert (result.reused, result.computed) == (2, 1)
