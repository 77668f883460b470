"""Where plain calls run beside a GPU, and how they are waited for. The second CPU device plays it."""

import threading

import jax
import numpy as np
import pytest
from support import crowd

import mvvjax
from mvvjax.jaxtools import batching, clock, kept, programs
from mvvjax.model import memory


@pytest.fixture
def stand_in(monkeypatch):
    monkeypatch.setattr(batching, "loops_on", lambda _: False)
    with jax.default_device(jax.devices()[1]):
        yield jax.devices()[1]


@pytest.fixture
def devices_used(monkeypatch):
    run, used = programs._Program.run, set()

    def spy(*arguments):
        result = run(*arguments)
        used.update(jax.tree.leaves(result)[0].devices())
        return result

    monkeypatch.setattr(programs._Program, "run", spy)
    return used


def halved(values):
    return values / 2


@pytest.mark.parametrize(("size", "said", "place"), [(10, None, 0), (2**18, None, 1), (2**18, 10, 0), (10, np.inf, 1)])
def test_the_size_of_a_step_decides(size, said, place, stand_in):
    result = programs.run_on_device("float64", halved, np.ones(size), step_entries=said)
    assert result.devices() == {jax.devices()[place]} and result.dtype == np.float64 and np.asarray(result)[0] == 0.5


@pytest.mark.slow
def test_small_searches_and_any_replay_stay_on_the_cpu(stand_in, devices_used, monkeypatch):
    scenario = crowd(5, 16)
    solutions = [mvvjax.solve(scenario, method=method) for method in ("auto", "dc-plain", "server")]
    monkeypatch.setattr(batching, "_SMALL_ENTRIES", 20)
    mvvjax.replay(scenario, solutions[0], slots=100)
    assert all(each.ok for each in solutions) and devices_used == {jax.devices()[0]}


def test_a_program_that_is_kept_for_the_cpu_is_traced_for_it(stand_in, tmp_path, monkeypatch):
    monkeypatch.setattr(kept, "_folder", tmp_path)
    monkeypatch.setattr("jax._src.export._export.default_export_platform", lambda: "cuda")
    assert programs.run_in("float64", halved, np.ones(3), is_kept=True).tolist() == [0.5] * 3
    assert len(list(tmp_path.iterdir())) == 1


def test_the_clock_ends_the_wait_for_a_call_that_holds_its_thread(stand_in):
    release = threading.Event()
    program = programs._Program(lambda: lambda: release.wait(60) and jax.numpy.ones(1), "gpu")
    program.executable()
    with pytest.raises(clock.TimeUp), clock.until(clock.Deadline(0.01)):
        program.run([])
    assert programs.has_abandoned_work()
    release.set()


def test_the_room_is_what_is_free_on_the_default_device(monkeypatch):
    card = type("Card", (), {"memory_stats": lambda _: {"bytes_limit": 10**9, "bytes_in_use": 6 * 10**8}})()
    monkeypatch.setattr(jax, "local_devices", lambda backend: [card])
    assert memory.fits(3.9e8) and not memory.fits(4.1e8)
    monkeypatch.setattr(memory, "host_room_bytes", lambda: 3e8)
    assert not memory.fits(3.9e8)
