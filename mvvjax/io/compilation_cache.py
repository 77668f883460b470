"""JAX's compilation cache, kept in the user's cache folder for a command, or for a program that asks for it."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from mvvjax.jaxtools.kept import keep_in
from mvvjax.model.errors import InputError

MAX_CACHE_BYTES = 256 * 2**20
# JAX compiles afresh when its cache fails, and says so in a warning.
_CACHE_FAULT = "Error (reading|writing) persistent compilation cache|Cache value for key"
_BUSY = ": Timeout: "
_ENTRY_NAME = re.compile(r".*-[0-9a-f]{64}-(cache|atime)")
_FOLDER = "jax_compilation_cache_dir"
_LIMITS = {
    "jax_compilation_cache_max_size": MAX_CACHE_BYTES,
    "jax_persistent_cache_min_compile_time_secs": 0,
    # XLA's folder of GPU autotuning results would be neither counted in that size nor emptied after damage.
    "jax_persistent_cache_enable_xla_caches": "none",
}
_own_folders: set[str] = set()


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keeps compiled programs on disk, so that the next run of your script does not compile them again.

    Call it once, before the first solve. It turns on JAX's own cache for the whole process, so your own `jit`
    functions are kept too. The oldest entries go once the folder holds 256 MB, and damaged ones are replaced.

    Args:
        folder: Where to keep them. They are machine code, so choose a folder that only you can write. The default
            is the command line's folder, unless you have set up JAX's cache yourself or turned it off.

    Returns:
        The folder in use, or None if there is no cache.

    Raises:
        InputError: If `folder` cannot be made or written.
    """
    if chosen := _default_folder() if folder is None else _checked(folder):
        _turn_on(chosen)
    in_use = jax.config.values["jax_enable_compilation_cache"] and jax.config.values[_FOLDER]
    return Path(in_use) if in_use else None


def own_cache_folder() -> str | None:
    """The folder in use, unless it is one that the user set up through JAX."""
    return folder if (folder := jax.config.values[_FOLDER]) in _own_folders else None


@contextmanager
def compilation_cache() -> Iterator[None]:
    """The default cache, for this block alone."""
    if (folder := _default_folder()) is None:
        yield
        return
    earlier = {name: jax.config.values[name] for name in (_FOLDER, *_LIMITS)}
    try:
        with warnings.catch_warnings():
            _turn_on(folder)
            yield
    finally:
        _configure(earlier)


def _default_folder() -> Path | None:
    if jax.config.values[_FOLDER] or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    try:
        return _checked(platformdirs.user_cache_path("mvvjax", appauthor=False) / "compiled")
    except (InputError, RuntimeError):  # RuntimeError: there is no home folder
        return None


def _checked(folder: Any) -> Path:
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise InputError(f"folder: must be a path, not {folder!r}")
    path = Path(folder).expanduser().absolute()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"folder: {path} cannot hold a cache: {error.strerror}") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"folder: {path} cannot hold a cache: it is not writable")
    return path


def _configure(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()
    keep_in(Path(folder) if (folder := own_cache_folder()) else None)


def _turn_on(folder: Path) -> None:
    """Also hides the cache's warnings and empties it after one, since JAX never replaces a damaged entry."""
    _own_folders.add(str(folder))
    _configure({"jax_enable_compilation_cache": True, _FOLDER: str(folder), **_LIMITS})
    show_warning = warnings.showwarning

    def handle(message: Warning | str, *details: Any, **named: Any) -> None:
        if not re.match(_CACHE_FAULT, str(message)) or jax.config.values[_FOLDER] not in (str(folder), None):
            show_warning(message, *details, **named)
        elif _BUSY in str(message):
            # Another process holds the lock. Nothing is damaged, but each further try would wait as long.
            _configure({_FOLDER: None})
        else:
            for entry in folder.glob("*-*"):
                with suppress(OSError):
                    if _ENTRY_NAME.fullmatch(entry.name):
                        entry.unlink()

    warnings.filterwarnings("always", _CACHE_FAULT)
    warnings.showwarning = handle  # type: ignore[assignment]
