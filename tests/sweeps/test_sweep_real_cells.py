"""Sweeps with a real modem, unserved users and quality from distance 0."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import slow
from sweep_samples import DROPS, read_csv, write_sweep

import mvvjax

# Of release 26f2a8a, which counted the distances under 1 as 1.
CUT_OFF_SAMPLE = Path(__file__).parents[1] / "data" / "sweep-v2-near-utility"
NEAR = {
    "sweep.objective": "utility",
    "sweep.draws": 2,
    "sweep.vary.channel.path_loss_db": [90],
    "budget.server_j": 1,
    "utility.distances": [0, 2],
    "utility.values": [8, 0],
}


@pytest.mark.parametrize("method", ["exact", slow("shortlist")])
def test_rows_and_means_give_the_share_that_is_not_served(tmp_path, method):
    link = {"link.max_spectral_efficiency": 7.4, "link.group_rate": "worst-user", "link.on_air_w": 0.1}
    costs = {"sweep.vary.energy.unserved_j": [[0.003, 0.003, np.inf], np.inf], "sweep.methods": [method]}
    result = mvvjax.sweep(write_sweep(tmp_path, DROPS), tmp_path / "out", overrides=link | costs)
    stored, rows = mvvjax.load_sweep(result.folder), read_csv(result.folder / "results.csv")
    arrays = stored.arrays(method)
    shares = 1 - arrays["y"].any(axis=2).mean(axis=1)
    assert 0 < shares.mean() < 0.6 and arrays["y"][:, 2].any(axis=1).all()
    np.testing.assert_allclose(
        [arrays["unserved_share"], [float(row["unserved_share"]) for row in rows[:6]]], [shares] * 2
    )
    assert [row["unserved_share_mean"] for row in result.summary] == pytest.approx([shares.mean(), 0])
    assert mvvjax.solve(stored.scenario(3)).energy_j == pytest.approx(arrays["energy_j"][3], rel=0.01)


def test_rows_whose_utility_was_cut_off_at_distance_1_are_solved_again(tmp_path):
    folder = shutil.copytree(CUT_OFF_SAMPLE, tmp_path / "out")
    before = mvvjax.load_sweep(folder)
    requests = before.arrays("server")["requests"]
    assert (before.arrays("server")["utility"] == 12).all() and before.scenario(0).near_utility is None
    assert [mvvjax.sweep(write_sweep(tmp_path), folder, overrides=NEAR).computed for _ in range(2)] == [2, 0]
    after = mvvjax.load_sweep(folder)
    assert (after.arrays("server")["utility"] == 24).all() and (after.arrays("server")["requests"] == requests).all()
    assert after.scenario(0).near_utility[0] == 8
