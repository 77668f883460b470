"""Killed runs, several devices and Dask all give the rows of one unbroken run."""

import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time

import dask
import psutil
import pytest
from sweep_samples import rows_without_time, write_sweep

import mvvjax
from mvvjax.sweeps import cluster, local_cluster, pacing

OVERRIDES = {"sweep.draws": 11}
WITH_DC = OVERRIDES | {"sweep.methods": ["server", "dc"]}

# Kills itself in the middle of writing its fourth file.
KILLED_RUN = f"""
import itertools, os, signal, sys
import mvvjax
writes = itertools.count(1)
os.fsync = lambda _: next(writes) == 4 and os.kill(os.getpid(), signal.SIGKILL)
mvvjax.sweep(sys.argv[1], sys.argv[2], overrides={OVERRIDES})
"""
SHARDED_RUN = f"""
import sys
import jax, mvvjax
from mvvjax.jaxtools import programs
import mvvjax.sweeps.devices
mvvjax.sweeps.devices.SHORT_SWEEP_DRAWS = 0
run, devices = programs._Program.run, set()
def spy(*arguments):
    tree = run(*arguments)
    if type(tree) is tuple and isinstance(tree[0], dict):
        devices.update(shard.device for shard in tree[0]["energy_j"].addressable_shards if shard.data.any())
    return tree
programs._Program.run = spy
mvvjax.sweep(sys.argv[1], sys.argv[2], overrides={WITH_DC})
print(len(devices))
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return write_sweep(tmp_path_factory.mktemp("processes"))


@pytest.fixture(scope="module")
def expected(file):
    return rows_without_time(mvvjax.sweep(file, file.parent / "out", overrides=OVERRIDES).folder)


def run_python(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=300)


def test_a_killed_run_goes_on(file, expected, tmp_path):
    assert run_python(KILLED_RUN, file, tmp_path).returncode == -signal.SIGKILL
    assert list(tmp_path.rglob("*.tmp"))
    result = mvvjax.sweep(file, tmp_path, overrides=OVERRIDES)
    assert result.reused > 0
    assert result.computed > 0
    assert rows_without_time(tmp_path) == expected
    assert not list(tmp_path.rglob("*.tmp"))


@pytest.mark.slow
def test_three_devices_share_the_draws(file, tmp_path, monkeypatch):
    monkeypatch.setattr("mvvjax.sweeps.devices.SHORT_SWEEP_DRAWS", 0)
    expected = rows_without_time(mvvjax.sweep(file, tmp_path / "one", overrides=WITH_DC).folder)
    finished = run_python(SHARDED_RUN, file, tmp_path, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="3")
    assert finished.stdout.split() == ["3"], finished.stderr
    assert rows_without_time(tmp_path) == expected


def connections(process):
    """psutil 6 renamed it."""
    return process.net_connections() if hasattr(process, "net_connections") else process.connections()


@pytest.mark.slow
def test_a_local_cluster_stays_on_the_loopback_and_outlives_a_worker(file, expected, tmp_path, monkeypatch):
    this, killed, addresses = psutil.Process(), [], set()
    before = set(this.children()), {link.laddr for link in connections(this)}

    def kill_a_worker(done, total):
        if done == 0 or killed:
            return
        workers = [child for child in set(this.children()) - before[0] if "spawn_main" in " ".join(child.cmdline())]
        assert len(workers) == 2
        links = (link for process in (this, *workers) for link in connections(process))
        addresses.update(link.laddr.ip for link in links if link.status == "LISTEN" and link.laddr not in before[1])
        workers[0].kill()
        killed.extend(workers)

    monkeypatch.setattr(pacing, "_MAX_DRAWS", 2)
    mvvjax.sweep(file, tmp_path, overrides=OVERRIDES, workers=2, progress=kill_a_worker)
    assert addresses == {"127.0.0.1"}
    assert rows_without_time(tmp_path) == expected
    assert not psutil.wait_procs(killed, timeout=10)[1]


@pytest.mark.slow
def test_joining_a_scheduler_needs_no_shared_disk_but_the_same_version(file, expected, tmp_path):
    own_file = write_sweep(tmp_path)
    with cluster.connected(1, None) as client:
        result = mvvjax.sweep(
            own_file,
            tmp_path / "out",
            overrides=OVERRIDES,
            scheduler=client.scheduler.address,
            progress=lambda *_: own_file.unlink(missing_ok=True),
        )
        assert client.submit(abs, -1).result() == 1  # the user's cluster is left running

        for package in ("jax", "mvvjax"):
            other = tmp_path / package / f"{package}-0.0.1.dist-info"
            other.mkdir(parents=True)
            (other / "METADATA").write_text(f"Name: {package}\nVersion: 0.0.1\n")
            client.run(lambda folder: sys.path.insert(0, folder), str(other.parent))
            with pytest.raises(mvvjax.InputError, match=f"has {package} 0.0.1"):
                mvvjax.sweep(file, tmp_path / "refused", scheduler=client.scheduler.address)
    assert rows_without_time(result.folder) == expected


def test_a_scheduler_that_does_not_answer_is_named(file, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{not_listening.getsockname()[1]}"
        with pytest.raises(mvvjax.InputError, match=f"cannot join '{address}'"):
            mvvjax.sweep(file, tmp_path, scheduler=address)


def test_a_scheduler_with_no_workers_is_given_up(file, tmp_path):
    with (
        cluster.connected(0, None) as client,
        dask.config.set({"distributed.scheduler.no-workers-timeout": "200ms"}),
        pytest.raises(mvvjax.InputError, match=r"no workers for 0\.2 s"),
    ):
        mvvjax.sweep(file, tmp_path, scheduler=client.scheduler.address)


def test_workers_get_their_own_gpus_and_reserve_no_memory(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,7")
    with cluster.connected(2, None) as client:
        assert sorted(client.run(os.getenv, "CUDA_VISIBLE_DEVICES").values()) == ["4,7", "5"]
        assert set(client.run(os.getenv, "XLA_PYTHON_CLIENT_PREALLOCATE").values()) == {"false"}
    assert [each["CUDA_VISIBLE_DEVICES"] for each in local_cluster._environments(4)] == ["4", "5", "7", "4"]


def test_a_busy_worker_is_ended_and_our_environment_is_as_it_was(monkeypatch):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    before = dict(os.environ)
    with cluster.connected(1, None) as client:
        worker = psutil.Process(client.submit(os.getpid).result())
        endless = client.submit(time.sleep, 1e6)
        while not any(client.processing().values()):
            time.sleep(0.01)
    assert endless.status != "finished"
    assert not worker.is_running()
    assert dict(os.environ) == before


def test_a_scheduler_that_gives_up_on_its_tasks_is_reported(file, tmp_path):
    with dask.config.set({"distributed.scheduler.no-workers-timeout": "100ms"}), cluster.connected(0, None) as client:
        patient = dask.config.set({"distributed.scheduler.no-workers-timeout": "60s"})
        with patient, pytest.raises(OSError, match="the cluster failed"):
            mvvjax.sweep(file, tmp_path, scheduler=client.scheduler.address)


def test_a_daemon_is_told_that_it_cannot_have_workers(file, tmp_path, monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    with pytest.raises(mvvjax.InputError, match="workers: a daemon process"):
        mvvjax.sweep(file, tmp_path, workers=1)


@pytest.mark.slow
def test_a_script_without_a_main_guard_is_told_to_have_one(file, tmp_path):
    script = tmp_path / "study.py"
    script.write_text(f"import mvvjax\nmvvjax.sweep({str(file)!r}, {str(tmp_path / 'out')!r}, workers=1)\n")
    finished = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert 'under `if __name__ == "__main__":`' in finished.stderr.splitlines()[-1]


def test_without_dask_its_package_is_named(file, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(mvvjax.InputError, match=r'pip install "dask\[distributed\]"'):
        mvvjax.sweep(file, tmp_path, workers=1)
