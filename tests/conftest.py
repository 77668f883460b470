import os
import tempfile

import jax
import pytest

# The command line keeps a compilation cache in the user's cache folder; tests must not touch the real one.
_cache = tempfile.TemporaryDirectory(prefix="mvvjax-tests-")
os.environ["XDG_CACHE_HOME"] = _cache.name


def pytest_unconfigure():
    _cache.cleanup()


@pytest.fixture
def float64():
    with jax.enable_x64():
        yield
