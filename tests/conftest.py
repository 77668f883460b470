import gc
import os
import signal
import tempfile
from pathlib import Path

import jax
import jaxtyping
import pytest

# The searches' inner loops hold no arrays, and checking them would only slow the tests.
_CHECKED = ["allocation", "radio.streams", "radio.limit", "radio.peak", "online", "model.choices", "selection.dc"]
_CHECKED += ["radio.cap", "radio.worst_user", "selection.soft", "selection.conclusion", "selection.shortlist"]
_CHECKED += [
    "selection.bounds.priced",
    "selection.bounds.by_count",
    "selection.menus.line",
    "selection.menus.path_table",
]
jaxtyping.install_import_hook([f"mvvjax.{name}" for name in _CHECKED], "shape_checks.check")
jaxtyping.config.update(
    "jaxtyping_disable", True
)  # but in test_shapes.py, since they take most of a small solve's time
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")

# Tiny problems spend their time in the compiler, so the tests spare its optimiser, unless XLA_FLAGS is set.
_QUICK_COMPILER = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if jax.__version_info__ < (0, 11):
    _QUICK_COMPILER += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _QUICK_COMPILER)
# The command line keeps a compilation cache in the user's cache folder; tests must not touch the real one.
_cache = tempfile.TemporaryDirectory(prefix="mvvjax-tests-")
os.environ["XDG_CACHE_HOME"] = _cache.name
# Workers and child processes inherit this, so each program is compiled once, and is kept for the next run.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "compiled"))
for name, value in {
    "jax_compilation_cache_dir": os.environ["JAX_COMPILATION_CACHE_DIR"],
    "jax_compilation_cache_max_size": 2**29,  # with a size JAX locks the folder, so nobody reads half an entry
    "jax_persistent_cache_min_compile_time_secs": 0.3,
    "jax_traceback_in_locations_limit": 0,
}.items():
    os.environ[name.upper()] = str(value)
    jax.config.update(name, value)
# Tracing makes millions of objects, and each collection would go through all that JAX has cached.
gc.set_threshold(200_000, 20, 100)
jax.config.update("jax_num_cpu_devices", 2)


def pytest_unconfigure():
    _cache.cleanup()


@pytest.fixture(autouse=True, scope="module")
def room_for_compiled_code():
    """Each compiled kernel takes memory mappings, and Linux allows a process 65,530 of them."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        from mvvjax.jaxtools import programs

        programs._program.cache_clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def float64():
    with jax.enable_x64():
        yield


@pytest.fixture
def ctrl_c(monkeypatch):
    """A function that sends the real signal, which a background shell would have had ignored."""
    monkeypatch.setattr("mvvjax.selection.search.limits._last_ctrl_c_s", -1e9)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda *_: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, earlier)


_QUICK_FOLDERS = ("io", "model", "plots")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name in _QUICK_FOLDERS or item.path.name == "test_architecture.py":
            item.add_marker(pytest.mark.quick)
