"""JAX's compilation cache, kept in the user's cache folder while a command runs."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache

MAX_CACHE_BYTES = 256 * 2**20
# JAX compiles afresh when its cache fails, and says so in a warning.
_CACHE_FAULT = "Error (reading|writing) persistent compilation cache|Cache value for key"
_BUSY = ": Timeout: "


@contextmanager
def compilation_cache() -> Iterator[None]:
    """Leaves JAX's settings as they were, and leaves alone a cache that the user has set up or turned off."""
    earlier = jax.config.values
    users_choice = earlier["jax_compilation_cache_dir"] or not earlier["jax_enable_compilation_cache"]
    folder = None if users_choice else _cache_folder()
    if folder is None:
        yield
        return
    settings = {
        "jax_compilation_cache_dir": str(folder),
        "jax_compilation_cache_max_size": MAX_CACHE_BYTES,
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    _configure(settings)
    try:
        with _emptied_on_fault(folder):
            yield
    finally:
        _configure({name: earlier[name] for name in settings})


def _cache_folder() -> Path | None:
    try:
        folder = platformdirs.user_cache_path("mvvjax", appauthor=False) / "compiled"
        # The entries are machine code, so nobody else may write them.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # RuntimeError: there is no home folder
        return None
    return folder


def _configure(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()


@contextmanager
def _emptied_on_fault(folder: Path) -> Iterator[None]:
    """Hides the cache's warnings and empties it, since JAX never replaces a damaged entry."""
    with warnings.catch_warnings():
        show_warning = warnings.showwarning

        def handle(message: Warning | str, *details: Any, **named: Any) -> None:
            if not re.match(_CACHE_FAULT, str(message)):
                show_warning(message, *details, **named)
                return
            if _BUSY in str(message):
                # Another process holds the lock. Nothing is damaged, but each further try would wait as long.
                _configure({"jax_compilation_cache_dir": None})
                return
            for entry in folder.glob("*-*"):
                with suppress(OSError):
                    entry.unlink()

        warnings.filterwarnings("always", _CACHE_FAULT)
        warnings.showwarning = handle  # type: ignore[assignment]
        yield
