"""A user's own methods in a sweep."""

import shutil
import threading

import numpy as np
import pytest
from sweep_samples import read_csv, rows_without_time, write_sweep

import mvvjax
from mvvjax.cli.main import main

ODD_NAME = "=My $net$ v2/β"


def unicast(scenario):
    return np.eye(scenario.grid.size)[scenario.grid.index(scenario.requests)]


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


def test_it_gives_the_same_rows_on_dask(tmp_path):
    file, lock = write_sweep(tmp_path), threading.Lock()
    methods = {"mine": lambda scenario: np.eye(5)[scenario.grid.index(scenario.requests)]}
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
