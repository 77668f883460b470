"""`save` writes what `load` reads back."""

from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from support import cell, modem_cell, tiny_cell

import mvvjax
from mvvjax import InputError
from mvvjax.io.scenario import writing

CONFIGS = Path(__file__).parents[2] / "configs"


def assert_comes_back(scenario, path):
    mvvjax.save(scenario, path)
    jax.tree.map(lambda *both: np.testing.assert_array_equal(*both, strict=True), mvvjax.load(path), scenario)


@pytest.mark.parametrize("name", ["paper", "figure-1", "stadium", "traces"])
def test_the_shipped_cells_come_back_to_the_last_bit(name, tmp_path):
    assert_comes_back(mvvjax.load(CONFIGS / f"{name}.toml"), tmp_path / "cell.toml")


def test_random_cells_come_back(tmp_path):
    for seed in range(12):
        assert_comes_back(tiny_cell(seed), tmp_path / "cell.toml")
        assert_comes_back(modem_cell(seed), tmp_path / "cell.toml")
    assert_comes_back(mvvjax.load(CONFIGS / "street.toml", draw=3), tmp_path / "cell.toml")


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 2), (4, 1)])
def test_any_shape_of_channel_comes_back(shape, tmp_path):
    gains = np.random.default_rng(0).random(shape) * 1e-9
    for subcarriers in {1, min(2, shape[0])}:
        channel = mvvjax.Channel(gains, subcarriers=subcarriers, sampled=True)
        assert_comes_back(cell([1.4] * shape[1], channel=channel), tmp_path / "cell.toml")


def test_selections_utilities_and_settings_come_back(tmp_path):
    solver = mvvjax.Solver(seed=5, stages=3, penalty_schedule=[1, 2, 3], step_schedule=mvvjax.Schedule("constant", 2))
    scenario = cell([1.4, 2, 3], selection=[[1, 2], [2], []], unserved_j=[np.inf, 1, 0], peak_power_dbm=np.inf)
    assert_comes_back(scenario.replace(utility=lambda far: 1 / far, solver=solver), tmp_path / "cell.toml")
    solver = solver.replace(step_schedule=optax.linear_schedule(1, 0.5, 2))
    mvvjax.save(scenario.replace(near_utility=[9, 8], solver=solver), tmp_path / "cell.toml")
    again = mvvjax.load(tmp_path / "cell.toml")
    assert again.solver.step_schedule.tolist() == [1, 0.75, 0.5] and again.near_utility.tolist() == [9, 8]
    np.testing.assert_allclose(again.utility, 5 - again.grid.distances)


def test_a_large_channel_goes_beside_the_file_and_spares_the_earlier_one(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_MOST_WRITTEN_GAINS", 10)
    assert_comes_back(first := tiny_cell(0), tmp_path / 'a "b".toml')
    (tmp_path / "copy.toml").write_bytes((tmp_path / 'a "b".toml').read_bytes())
    assert_comes_back(tiny_cell(2), tmp_path / 'a "b".toml')
    np.testing.assert_array_equal(mvvjax.load(tmp_path / "copy.toml").channel.gains, first.channel.gains)


def test_what_no_file_can_hold_is_refused_and_nothing_is_written(tmp_path):
    scenario, path = tiny_cell(0), tmp_path / "cell.toml"
    with pytest.raises(InputError, match="solver.dual_step: an optax optimiser"):
        mvvjax.save(scenario.replace(solver=mvvjax.Solver(dual_step=optax.sgd(1))), path)
    with pytest.raises(InputError, match="scenario: cannot be written under jit"):
        jax.jit(lambda own: mvvjax.save(own, path))(scenario)
    with pytest.raises(InputError):
        mvvjax.save(jax.tree.map(lambda leaf: np.stack([leaf, leaf]), scenario), path)
    with pytest.raises(InputError, match="does not exist"):
        mvvjax.save(scenario, tmp_path / "none" / "cell.toml")
    assert not list(tmp_path.iterdir())
