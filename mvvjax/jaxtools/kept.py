"""Traced programs, kept on disk between runs. JAX's own cache spares only the compilation that follows the tracing."""

import functools
import hashlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import jax
import jaxlib

T = TypeVar("T")

# Each takes about 60 kB.
_MOST_PROGRAMS = 256
_SUFFIX, _DIGEST_BYTES = ".traced", 32
_folder: Path | None = None


def keep_in(folder: Path | None) -> None:
    global _folder
    _folder = folder


def keepable(result: type[T]) -> type[T]:
    """For each named tuple in the result of a program that is kept."""
    return jax.export.register_namedtuple_serialization(result, serialized_name=f"mvvjax.{result.__name__}")


def traced_once(
    function: Callable[..., Any], shapes: Sequence[Any], platform: str, identity: Any
) -> Callable[..., Any]:
    """An equal function. With our source, the text of `identity` must decide all that it does."""
    if (folder := _folder) is None:
        return function
    key = repr([_source(), jax.__version__, jaxlib.__version__, platform, shapes, identity])
    path = folder / (hashlib.sha256(key.encode()).hexdigest() + _SUFFIX)
    if (program := _read(path)) is None:
        # The default is that of JAX's default backend, whatever the default device.
        exported = jax.export.export(jax.jit(function), platforms=["cpu"] if platform == "cpu" else None)(*shapes)
        _write(path, program := bytes(exported.serialize()))
    # Also when it is new, so that the next run finds this very program in the compilation cache.
    return jax.export.deserialize(bytearray(program)).call


@functools.cache
def _source() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


def _digest(path: Path, program: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + program).digest()


def _read(path: Path) -> bytes | None:
    """None if it is missing, damaged or half written."""
    with suppress(OSError):
        data = path.read_bytes()
        if data[:_DIGEST_BYTES] == _digest(path, data[_DIGEST_BYTES:]):
            return data[_DIGEST_BYTES:]
    return None


def _write(path: Path, program: bytes) -> None:
    with suppress(OSError):
        path.write_bytes(_digest(path, program) + program)
        for old in sorted(path.parent.glob(f"*{_SUFFIX}"), key=lambda each: each.stat().st_mtime)[:-_MOST_PROGRAMS]:
            old.unlink()
