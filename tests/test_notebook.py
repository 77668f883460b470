"""What a Python user gets of the command line: printing, reports, pictures, dictionaries and clear errors."""

import inspect
import io
import json
import pickle
import tomllib
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from scenario_samples import SMALL, write_scenario
from support import crowd

import mvvjax
from mvvjax import InputError, Status
from mvvjax.cli.main import main

SAMPLED = SMALL.replace("gains = [0.5e-11, 1.5e-11]\nprobabilities = [0.5, 0.5]", "states = 'h.npy'\nsamples = 8")


@pytest.fixture
def file(tmp_path):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(9, 3, 2)) @ [1e-5, 1e-5j])
    return write_scenario(tmp_path, SAMPLED)


def printed(capsys, *words):
    capsys.readouterr()
    assert main(list(map(str, words))) == 0
    return capsys.readouterr().out


def test_a_status_prints_as_its_name_and_is_still_a_number():
    status = Status.INFEASIBLE
    assert (
        f"{status} {status!s} {status:>12} {status:02d} {json.dumps(status)}"
        == "INFEASIBLE INFEASIBLE   INFEASIBLE 02 2"
    )


def test_every_public_class_prints_a_few_lines_whatever_its_size():
    big = np.ones((500, 300))
    for name in mvvjax.__all__:
        kind = getattr(mvvjax, name)
        if inspect.isclass(kind) and not issubclass(kind, Exception | Status | mvvjax.ViewGrid):
            assert kind.__repr__.__module__ == "mvvjax.model.printing", name
    scenario = crowd(300, 500)
    values = scenario, mvvjax.DcHistory(*[big] * 6), mvvjax.Frontier(big[0], big[0], big, True), scenario.solver
    for text in map(str, values):
        assert len(text.splitlines()) <= 6 and max(map(len, text.splitlines())) <= 100
    assert "users=300, requests=<array 300>" in str(scenario)


def test_a_solution_prints_alone_in_a_batch_and_traced(file):
    scenario, texts = mvvjax.load(file), []

    def solve(rate_bps):
        texts.append(str(solution := mvvjax.solve(scenario.replace(rate_bps=rate_bps), method="server")))
        return solution

    batch, alone = jax.vmap(solve)(np.array([1e7, 2e7, -1])), solve(1e7)
    assert "y=<traced 3 x 5>" in texts[0] and "status=<2 OPTIMAL, 1 INVALID_INPUT>" in str(batch)
    assert texts[1].startswith("Solution(status=OPTIMAL,") and "sent_views=[1, 1.5, 2.5]" in texts[1]
    assert "method='server'" in str(jax.eval_shape(lambda: alone))
    np.testing.assert_allclose(batch.airtime_share, [1, 1, 0], atol=1e-4)
    with pytest.raises(InputError, match="solution: must be one solution"):
        mvvjax.report(scenario, batch)
    first = jax.tree.map(lambda leaf: leaf[0], batch)
    assert (first.sent_views, first.on_air) == ([1, 1.5, 2.5], None)
    assert "Sampling error" in mvvjax.report(scenario.replace(rate_bps=1e7), first, baselines=False)


@pytest.mark.parametrize("objective", ["energy", "utility"])
def test_python_gives_what_the_command_gives(file, objective, capsys, tmp_path):
    scenario = mvvjax.load(file)
    solution, command = mvvjax.solve(scenario, objective), ["solve", file, "--objective", objective]
    text = printed(capsys, *command, "--plot", tmp_path / "cli.png", "--out", tmp_path / "cli.npz")
    assert text == mvvjax.report(scenario, solution) + "\n" and "h.npy: 9 slots" in text
    assert mvvjax.plot(scenario, solution)._repr_png_() == (tmp_path / "cli.png").read_bytes()
    fields = json.loads(printed(capsys, *command, "--json"))
    for own in solution, mvvjax.load_result(tmp_path / "cli.npz"), pickle.loads(pickle.dumps(solution)):
        found = {key: np.asarray(getattr(own, key), object).tolist() for key in fields}
        assert found | {"status": str(own.status)} == fields


def test_a_released_result_has_its_views_too():
    solution = mvvjax.load_result(Path(__file__).parent / "data" / "result-v1.npz")
    with np.load(Path(__file__).parent / "data" / "result-v1.npz") as arrays:
        views = 1 + np.flatnonzero(arrays["y"].any(axis=0)) / arrays["scenario.video.subdivisions"]
    assert solution.sent_views == pytest.approx(views) and len(solution.on_air) == len(views)
    assert solution.sampled is None and solution.transmit_j <= solution.server_j <= solution.energy_j


def test_a_solution_pickles_whatever_its_settings(file):
    solver = mvvjax.Solver(dual_step=optax.sgd(0.5))
    solution = mvvjax.solve(mvvjax.load(file).replace(solver=solver), method="server")
    assert pickle.loads(pickle.dumps(solution)).on_air == solution.on_air


def test_another_scenario_s_solution_is_refused(file):
    scenario = mvvjax.load(file)
    solution = mvvjax.solve(scenario, method="server")
    for other in scenario.replace(requests=[3, 3, 3]), mvvjax.load(file, {"channel.seed": 1}):
        for show in mvvjax.report, mvvjax.plot:
            with pytest.raises(InputError, match="solution: belongs to a different scenario"):
                show(other, solution)


def test_frontiers_and_replays_are_figures_too(tmp_path):
    scenario = mvvjax.load(write_scenario(tmp_path))
    results = mvvjax.frontier(scenario), mvvjax.replay(scenario, mvvjax.solve(scenario), 100)
    for result, label in zip(results, ("Total utility", "Worst mean rate"), strict=True):
        figure = mvvjax.plot(scenario, result)
        figure.savefig(pdf := io.BytesIO(), format="pdf")
        assert label in figure.axes[0].get_ylabel()
        assert b"/Type3" not in pdf.getvalue() and b"/FontFile2" in pdf.getvalue()


def test_a_dictionary_stands_for_a_file(file, monkeypatch):
    tables, from_file = tomllib.loads(SAMPLED), mvvjax.load(file, {"link.slot_s": 0.2})
    monkeypatch.chdir(file.parent)
    jax.tree.map(np.testing.assert_array_equal, mvvjax.load(tables, {"link.slot_s": 0.2}), from_file)
    assert tables == tomllib.loads(SAMPLED)
    tables["channel"] |= {"states": np.load("h.npy"), "seed": None}
    np.testing.assert_array_equal(mvvjax.load(tables).channel.gains, from_file.channel.gains)
    with pytest.raises(InputError, match="^video.camera: unknown key"):
        mvvjax.load(tables | {"video": {"camera": 3}})


def test_a_wrong_type_is_named(tmp_path):
    scenario = mvvjax.load(write_scenario(tmp_path))
    solution = mvvjax.solve(scenario, method="server")
    (tmp_path / "log.csv").write_text("rsrp\n-90\n-91\n")
    right = {"scenario": scenario, "solution": solution, "solutions": solution, "y": solution.y, "scores": solution.y}
    right |= {"gains": solution.gains, "probabilities": solution.probabilities, "rate_bps": 1e7, "bandwidth_hz": 1e7}
    right |= {"slot_s": 0.1, "path": tmp_path / "cell.toml", "folder": tmp_path, "out": tmp_path / "out", "number": 3}
    right |= {"file": tmp_path / "log.csv", "column": "rsrp", "quantity": "gain_db", "users": 1}
    right |= {"table": {"gains": [1e-9], "probabilities": [1]}}
    sweep = tomllib.loads(SMALL) | {"sweep": {"draws": 1}}
    functions = [each for name in mvvjax.__all__ if inspect.isfunction(each := getattr(mvvjax, name))]
    for function in [*functions, mvvjax.Scheduler.from_solution]:
        parameters = inspect.signature(function).parameters
        needed = {name: right[name] for name, each in parameters.items() if each.default is each.empty}
        needed |= {"path": sweep} if function is mvvjax.sweep else {}
        for name in parameters:
            with pytest.raises(InputError, match=rf"\b{name}\b"):
                function(**needed | {name: object()})
    assert not (tmp_path / "out").exists()
