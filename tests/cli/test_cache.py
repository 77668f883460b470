"""The compilation cache, in fresh processes, where its faults and its noise would show."""

import os
import subprocess
import sys

import filelock
import pytest
from scenario_samples import write_scenario

import mvvjax

COMPILE = """
import jax, numpy
from mvvjax.io.compilation_cache import compilation_cache
hits = []
jax.monitoring.register_event_listener(lambda event: hits.append(event.endswith("cache_hits")))
assert jax.config.jax_compilation_cache_dir is None
with compilation_cache():
    print(jax.jit(lambda x: x * 3)(numpy.float32(2)), sum(hits))
assert jax.config.jax_compilation_cache_dir is None
"""


def python(cache_home, *arguments):
    inherited = {name: value for name, value in os.environ.items() if "CACHE" not in name and name != "XLA_FLAGS"}
    environment = inherited | {"XDG_CACHE_HOME": str(cache_home), "HOME": str(cache_home)}
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_a_quick_compilation_is_kept_and_a_damaged_one_is_replaced(tmp_path):
    assert python(tmp_path, "-c", COMPILE) == "6.0 0\n"
    (entry,) = tmp_path.rglob("*-cache")
    entry.write_bytes(entry.read_bytes()[:50])
    assert python(tmp_path, "-W", "error:Error", "-c", COMPILE) == "6.0 0\n"
    assert python(tmp_path, "-c", COMPILE) == "6.0 1\n"


ASK = """
import sys, jax, numpy, mvvjax
hits = []
jax.monitoring.register_event_listener(lambda event: hits.append(event.endswith("cache_hits")))
jax.jit(lambda x: x + 1)(1)  # JAX decides at its first compilation whether it has a cache
folder = mvvjax.enable_cache(*sys.argv[1:])
print(folder.name, jax.jit(lambda x: x * 3)(numpy.float32(2)), sum(hits))
"""


def test_a_program_that_asks_shares_the_command_s_cache(tmp_path):
    python(tmp_path, "-c", COMPILE)
    assert python(tmp_path, "-c", ASK) == "compiled 6.0 1\n"


def test_a_chosen_folder_is_mended_and_keeps_its_other_files(tmp_path):
    assert python(tmp_path, "-c", ASK, tmp_path / "mine") == "mine 6.0 0\n"
    (entry,), notes = tmp_path.rglob("*-cache"), tmp_path / "mine" / "my-notes.txt"
    entry.write_bytes(entry.read_bytes()[:50]), notes.write_text("kept")
    assert [python(tmp_path, "-c", ASK, tmp_path / "mine")[-2] for _ in range(2)] == ["0", "1"]
    assert notes.read_text() == "kept"


def test_a_cache_of_the_user_s_own_stays_and_a_bad_folder_is_named(tmp_path):
    assert str(mvvjax.enable_cache()) == os.environ["JAX_COMPILATION_CACHE_DIR"]
    (tmp_path / "file").touch()
    for folder, words in [(tmp_path / "file", "cannot hold a cache"), (3, "must be a path"), ("", "must be a path")]:
        with pytest.raises(mvvjax.InputError, match=words):
            mvvjax.enable_cache(folder)


def test_the_module_solves_without_a_cache_folder(tmp_path):
    scenario = write_scenario(tmp_path)
    assert '"OPTIMAL"' in python(scenario, "-m", "mvvjax", "solve", str(scenario), "--method", "server", "--json")


ALLOCATE = """
import sys, mvvjax
from mvvjax.allocation import working_set
traced, solve = [], working_set.solve_pair_problem
working_set.solve_pair_problem = lambda *given: traced.append(1) or solve(*given)
mvvjax.enable_cache()
link = {"rate_bps": 1e7, "bandwidth_hz": 1e7, "slot_s": 1, "noise_w": 1}
solver = mvvjax.Solver(max_steps=int(sys.argv[1]))
energy_j = mvvjax.allocate([[1]], [[1]], [1], **link, solver=solver).transmit_j
print(len(traced), energy_j)
"""


@pytest.mark.slow
def test_a_later_run_does_not_trace_the_allocation_unless_it_differs_or_is_damaged(tmp_path):
    def traces(max_steps):
        count, energy_j = python(tmp_path, "-c", ALLOCATE, max_steps).split()
        assert float(energy_j) == pytest.approx(1)  # one bit/s/Hz at an SNR of 1
        return int(count)

    assert [traces("60"), traces("60")] == [1, 0]
    (entry,) = tmp_path.rglob("*.traced")
    entry.write_bytes(entry.read_bytes()[:-50])
    assert [traces("60"), traces("60"), traces("61")] == [1, 0, 1]


def test_help_loads_nothing_heavy(tmp_path):
    code = "import sys, mvvjax.cli.main as m; m._parser().format_help(); print(*sys.modules)"
    assert not {"matplotlib", "optax", "jaxopt", "rich", "dask", "scipy"} & set(python(tmp_path, "-c", code).split())


def test_a_busy_lock_empties_nothing(tmp_path):
    python(tmp_path, "-c", COMPILE)
    (entry,) = tmp_path.rglob("*-cache")
    impatient = "import filelock; a = filelock.FileLock.acquire; filelock.FileLock.acquire = lambda s, **_: a(s, 0.1)\n"
    with filelock.FileLock(entry.parent / ".lockfile"):
        assert python(tmp_path, "-c", impatient + COMPILE) == "6.0 0\n"
    assert python(tmp_path, "-c", COMPILE) == "6.0 1\n"
