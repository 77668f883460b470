from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from sweep_samples import SWEEP, write_sweep

import mvvjax
from mvvjax.cli.main import main
from mvvjax.sweeps.checked_points import unchanged_cell
from mvvjax.sweeps.manifest import describe
from mvvjax.sweeps.sweep_file import read_sweep
from mvvjax.sweeps.zipf import random_requests


@pytest.mark.parametrize("zipf", [0, 1, 2.5])
def test_requests_follow_the_papers_law(zipf):
    grid = mvvjax.ViewGrid(5, 5)
    requests = random_requests(grid, 50, zipf, 1, range(400))
    middle = 1 / (1 + 2**-zipf)
    chances = np.where((grid.views >= 2) & (grid.views <= 4), middle / 11, (1 - middle) / 10)
    counts = [(requests == view).sum() for view in grid.views]
    assert stats.chisquare(counts, chances * requests.size).pvalue > 1e-3


@pytest.mark.parametrize(
    ("cameras", "subdivisions", "popular"),
    [(9, 1, [3, 4, 5, 6, 7]), (3, 1, [2]), (2, 4, [1.25, 1.5, 1.75]), (2, 1, [1, 2])],
)
def test_the_popular_region_is_the_middle_half_of_any_line(cameras, subdivisions, popular):
    requests = random_requests(mvvjax.ViewGrid(cameras, subdivisions), 20, 5000, 0, range(20))
    assert np.unique(requests).tolist() == popular


def test_a_request_depends_only_on_the_seed_the_draw_and_the_user():
    grid = mvvjax.ViewGrid(5, 5)
    everything = random_requests(grid, 8, 1, 7, range(30))
    np.testing.assert_array_equal(random_requests(grid, 3, 1, 7, range(20, 25)), everything[20:25, :3])
    assert len(np.unique(everything, axis=0)) == 30
    assert not {*map(tuple, everything)} & {*map(tuple, random_requests(grid, 8, 1, 8, range(30)))}


def test_several_keys_make_a_grid_and_schedules_can_vary(tmp_path):
    schedules = '[{kind = "constant", start = 0.5}, {kind = "linear", start = 0.1, end = 2}]'
    sweep = read_sweep(write_sweep(tmp_path, f'{SWEEP}"solver.penalty_schedule" = {schedules}'), {})
    scenarios = [unchanged_cell(sweep, point).scenario for point in range(4)]
    found = [(each.channel.gains.min(), each.solver.penalty_schedule.kind) for each in scenarios]
    assert found == [(pytest.approx(gain, abs=0), kind) for gain in (5e-10, 5e-12) for kind in ("constant", "linear")]


@pytest.mark.parametrize(
    "saved",
    [
        SWEEP.replace("\n", "\r\n").encode("utf-16"),
        SWEEP.replace('"channel.path_loss_db"', "channel.path_loss_db").encode("utf-8-sig"),
        SWEEP.replace("[90, 110]", "[90.0, 110.0]  # dB ±").encode("cp1252"),
        SWEEP.replace("[sweep", "[Sweep").replace("zipf = 1\n", "").replace("count", "zipf = 1.0\nCount").encode(),
        SWEEP.replace('["server"]', '"Server"').replace("draws = 6", "draws = 60").encode(),
    ],
    ids=["utf-16", "unquoted key", "floats", "case and order", "more draws"],
)
def test_other_spellings_are_the_same_sweep(tmp_path, saved):
    (tmp_path / "other.toml").write_bytes(saved)
    clean, other = (describe(read_sweep(path, {})) for path in (write_sweep(tmp_path), tmp_path / "other.toml"))
    assert other["fingerprint"] == clean["fingerprint"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"sweep.draw": 3}, "did you mean 'draws'"),
        ({"sweep.draws": 0}, "sweep.draws"),
        ({"sweep.draws": 2.5}, "whole number"),
        ({"sweep.batch": "no"}, "true or false"),
        ({"sweep.seed": -1}, "sweep.seed"),
        ({"sweep.objective": "enrgy"}, "did you mean 'energy'"),
        ({"sweep.objective": "utility"}, "budget"),
        ({"sweep.methods": []}, "sweep.methods"),
        ({"sweep.methods": ["sever"]}, "did you mean 'server'"),
        ({"sweep.methods": ["dc", "dc"]}, "twice"),
        ({"sweep.methods": ["fixed"]}, "selection"),
        ({"sweep.users.count": [2, 3]}, "[sweep.vary]"),
        ({"sweep.vary": [1]}, "must be a table"),
        ({"sweep.vary.users.count": 3}, "must be a list"),
        ({"sweep.vary.users.count": [3, 3]}, "twice"),
        ({"sweep.vary.users.count": [3, 0]}, "users.count = 0"),
        ({"sweep.vary.users.count": [3, 40]}, "channel.samples"),
        ({"sweep.vary.users.cont": [3]}, "did you mean 'count'"),
        ({"sweep.vary.video.rate": [1e6]}, "rate_bps"),
        ({"sweep.vary.video.rate_bps": [1e6, float("nan")]}, "video.rate_bps"),
        ({"sweep.vary.users.zipf": [1, -1]}, "users.zipf"),
        ({"sweep.vary.sweep.seed": [1, 2]}, "cannot vary"),
        ({"sweep.vary.users.count": [3, 4], "users.max_distance": [1, 1, 2]}, "users.count = 4"),
        ({"sweep.vary.solver.stages": [2, 3], "solver.step_schedule": [0.1, 0.2], "sweep.methods": "dc"}, "stages = 3"),
        ({"sweep.vary.solver.seed": range(200), "sweep.vary.users.zipf": range(200)}, "80,000 points"),
        ({"users.requests": [1, 2, 3]}, "users.count"),
        ({"users": {"zipf": 1}}, "users.count: missing"),
        ({"channel.path_loss_db": 80}, "the sweep varies it"),
    ],
)
def test_a_bad_value_anywhere_is_refused_before_anything_is_written(tmp_path, overrides, words):
    with pytest.raises(mvvjax.InputError) as refusal:
        mvvjax.sweep(write_sweep(tmp_path), tmp_path / "out", overrides=overrides)
    assert str(refusal.value).startswith(str(tmp_path / "sweep.toml"))
    assert words in str(refusal.value)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--workers", "0"], "workers"),
        (["--memory-mb", "0"], "memory_mb"),
        (["--workers", "2", "--scheduler", "x"], "not allowed"),
        (["--set", "sweep=1"], "[sweep] table"),
    ],
)
def test_bad_options_exit_2(tmp_path, capsys, options, words):
    assert main(["sweep", str(write_sweep(tmp_path)), "--out", str(tmp_path / "out"), *options]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_the_example_sweep_loads():
    sweep = read_sweep(Path(__file__).parents[2] / "configs" / "sweep.toml", {})
    assert [unchanged_cell(sweep, point).scenario.users for point in range(3)] == [3, 5, 8]
