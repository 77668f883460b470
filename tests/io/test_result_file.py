import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest
from scenario_samples import write_scenario

import mvvjax
from mvvjax.io.result_file import check_result_matches
from mvvjax.model.solution import Restarts

STORED = Path(__file__).parents[1] / "data" / "result-v1.npz"


@pytest.fixture
def scenario_path(tmp_path):
    return write_scenario(tmp_path)


@pytest.fixture
def result(tmp_path, scenario_path):
    scenario = mvvjax.load(scenario_path)
    mvvjax.save_result(tmp_path / "result.npz", mvvjax.solve(scenario, method="server"), scenario)
    return tmp_path / "result.npz"


def rewrite(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive) | changes
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})


@pytest.mark.parametrize("objective", ["energy", "utility"])
def test_every_field_comes_back(tmp_path, scenario_path, objective):
    scenario = mvvjax.load(scenario_path)
    solution = mvvjax.solve(scenario, objective, "server")
    if objective == "utility":
        restarts = Restarts(solution.y[None], np.zeros(1), np.full(1, np.inf), np.ones(1), np.array([False]))
        history = mvvjax.DcHistory(*np.array([[[1.0, np.nan]], *np.arange(10).reshape(5, 1, 2)]))
        solution = dataclasses.replace(solution, restarts=restarts, history=history, note="5 µJ short")
    mvvjax.save_result(tmp_path / "no-ending", solution, scenario)
    loaded = mvvjax.load_result(tmp_path / "no-ending")
    assert jax.tree.structure(loaded) == jax.tree.structure(solution)
    jax.tree.map(np.testing.assert_array_equal, loaded, solution)
    assert loaded.status is mvvjax.Status.OPTIMAL


def test_numpy_alone_reads_it(result):
    with np.load(result, allow_pickle=False) as archive:
        arrays = dict(archive)
    assert (arrays["format_version"], arrays["status"], arrays["scenario.video.cameras"]) == (1, "OPTIMAL", 3)
    spent_j = arrays["probabilities"] @ (arrays["time_s"] * arrays["power_w"]).sum(axis=1)
    assert arrays["transmit_j"] == pytest.approx(spent_j, rel=1e-9)


def test_a_stored_version_1_file_still_opens(scenario_path):
    solution = mvvjax.load_result(STORED)
    assert (solution.objective, solution.method, solution.utility) == ("utility", "dc-plain", 6)
    assert solution.restarts.y.shape == (2, 3, 5) and solution.history.gap.shape == (2, 4)
    check_result_matches(STORED, mvvjax.load(scenario_path))


def test_a_newer_version_is_refused(result):
    rewrite(result, format_version=2, y=None)
    with pytest.raises(mvvjax.InputError, match="result.npz: has format version 2.*upgrade"):
        mvvjax.load_result(result)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:1000]),
        lambda path: path.write_bytes(path.read_bytes()[:500] + bytes(300) + path.read_bytes()[800:]),
        lambda path: np.savez(path, gains=np.ones(3)),
        lambda path: rewrite(path, time_s=None),
        lambda path: rewrite(path, time_s=np.ones(3)),
        lambda path: rewrite(path, status_code=99),
        lambda path: rewrite(path, energy_j="much"),
        lambda path: rewrite(path, note=np.array([{"needs": "pickle"}])),
    ],
)
def test_a_damaged_or_foreign_file_is_refused(result, damage):
    damage(result)
    with pytest.raises(mvvjax.InputError, match="result.npz: is damaged, or is not a result file"):
        mvvjax.load_result(result)


def test_a_batch_is_refused(result, scenario_path):
    batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), mvvjax.load_result(result))
    with pytest.raises(mvvjax.InputError, match="not a batch"):
        mvvjax.save_result(result, batch, mvvjax.load(scenario_path))


@pytest.mark.parametrize(
    ("key", "same", "other", "named"),
    [
        ("link.noise_w", 1.38e-23 * 300 * 1e7, 1e-15, "link.noise_w"),
        ("users.max_distance", [1, 1, 1], [1, 2, 1], "users.max_distance"),
        ("users.requests", [1, 1.5, 2.5], [1, 2], "users.requests"),
        ("channel.gains", [[0.5e-11, 1.5e-11]] * 3, [0.5e-11, 1.6e-11], "channel"),
        ("users.selection", None, [1, 1.5, 2.5], "users.selection"),
        ("budget.server_j", 1, None, "budget.server_j"),
    ],
)
def test_a_result_matches_its_own_problem_however_it_is_written(result, scenario_path, key, same, other, named):
    check_result_matches(result, mvvjax.load(scenario_path, {key: same, "solver.seed": 5}))
    with pytest.raises(mvvjax.InputError, match=rf"different scenario \({named} differs"):
        check_result_matches(result, mvvjax.load(scenario_path, {key: other}))
