"""A GPU's way of batching, run on the CPU against the CPU's own way."""

import threading

import numpy as np
import pytest
from sweep_samples import DROPS, write_sweep

import mvvjax
from mvvjax import Status
from mvvjax.cli.main import main
from mvvjax.jaxtools import batching, packing
from mvvjax.sweeps import devices, run
from mvvjax.sweeps.checked_points import unchanged_cell
from mvvjax.sweeps.draws import Draws
from mvvjax.sweeps.pacing import Pacer
from mvvjax.sweeps.rows import rows_from
from mvvjax.sweeps.sweep_file import read_sweep
from mvvjax.sweeps.task import TaskResult


@pytest.fixture(autouse=True)
def without_plots(monkeypatch):
    monkeypatch.setattr(run, "draw_plots", lambda *_: None)


def as_on_a_gpu(monkeypatch, width):
    monkeypatch.setattr(batching, "loops_on", lambda _: False)
    monkeypatch.setattr(packing, "_FILLING_BYTES", 0)
    monkeypatch.setattr(devices, "widest_within", lambda *_: width)


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("server", {}),
        pytest.param("shortlist", {}, marks=pytest.mark.slow),
        pytest.param("shortlist", {"link.peak_power_w": 0.2, "solver.precision": "float32"}, marks=pytest.mark.slow),
    ],
)
def test_packed_batches_give_the_rows_and_labels_of_plain_calls(method, changes, tmp_path, monkeypatch):
    def arrays(name, **more):
        overrides = {"sweep.methods": method, "sweep.draws": 100, **changes, **more}
        return mvvjax.load_sweep(mvvjax.sweep(file, tmp_path / name, overrides=overrides).folder).arrays(method)

    file, share = write_sweep(tmp_path, DROPS), 1e-3 if changes else 1e-6
    plain = arrays("plain", **{"sweep.batch": False})
    as_on_a_gpu(monkeypatch, width=36)
    packed = arrays("packed")
    assert plain["ok"].any() and plain["ok"].all() != bool(changes)
    np.testing.assert_array_equal(packed["ok"], plain["ok"])
    np.testing.assert_array_equal(packed["y"], plain["y"])
    np.testing.assert_allclose(packed["energy_j"], plain["energy_j"], rtol=share)
    np.testing.assert_allclose(*(each["multipliers"].sum(axis=1) for each in (packed, plain)), rtol=100 * share)


@pytest.mark.parametrize("guess", [0.1, 3, 700, 10**6])
@pytest.mark.parametrize(
    ("memory_mb", "most", "width"), [(100, 2**20, 64), (4000, 2**20, 2048), (4000, 8, 8), (1, 8, 1)]
)
def test_the_width_follows_the_program_s_own_account_from_any_guess(guess, memory_mb, most, width):
    asked = []
    found = devices.widest_within(
        memory_mb, guess, most, lambda width: asked.append(width) or (1.2 * width + 0.1) * 2**20
    )
    assert found == width == asked[-1] and len(set(asked)) <= 2


@pytest.mark.parametrize("batch_s", [5, 1e-3])
def test_a_task_is_whole_batches_of_the_worker_that_solved_the_last(batch_s, tmp_path):
    overrides = {"sweep.draws": 10**5, "sweep.vary": {"link.slot_s": [0.1, 0.2]}}
    sweep = read_sweep(write_sweep(tmp_path, DROPS), overrides)
    pacer = Pacer(sweep, 512, threads=1)
    tasks = pacer.tasks(
        {(0, "server"): [range(8193)], (1, "server"): [range(10**5)]}, lambda at: unchanged_cell(sweep, at)
    )
    rows = rows_from(range(1), {"status": Status.OPTIMAL, "seconds": batch_s})
    pacer.record(next(tasks), TaskResult(rows, {}, [], full_draws=8192, device="A100"))
    assert [(task.point, len(task.draws.numbers)) for task in (next(tasks), next(tasks))] == [(0, 8192), (1, 8192)]


def test_the_next_batch_is_prepared_while_one_runs_and_waits_its_turn(tmp_path, monkeypatch):
    as_on_a_gpu(monkeypatch, width=36)
    stacked, solve = Draws.stacked, devices.run_in
    prepared, running, overlapped = threading.Semaphore(0), threading.Lock(), []

    def held(*arguments, **static):
        assert running.acquire(blocking=False)
        if arguments[-1].sum() > 1 and not overlapped:  # the first draw, this batch and the next
            overlapped.append(all(prepared.acquire(timeout=60) for _ in range(3)))
        result = solve(*arguments, **static)
        running.release()
        return result

    monkeypatch.setattr(Draws, "stacked", lambda draws: prepared.release() or stacked(draws))
    monkeypatch.setattr(devices, "run_in", held)
    assert mvvjax.sweep(write_sweep(tmp_path, DROPS), tmp_path, overrides={"sweep.draws": 200}).computed == 200
    assert overlapped == [True]


def test_a_batch_that_runs_out_of_memory_names_the_option(tmp_path, monkeypatch, capsys):
    def exhausted(*_, **__):
        raise MemoryError

    as_on_a_gpu(monkeypatch, width=36)
    monkeypatch.setattr(devices, "run_in", exhausted)
    assert main(["sweep", str(write_sweep(tmp_path, DROPS)), "--out", str(tmp_path / "out")]) == 1
    assert "out of memory; set --memory-mb under 512, or use fewer" in capsys.readouterr().err
