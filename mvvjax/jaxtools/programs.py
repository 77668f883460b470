"""Compiles a function and runs it on concrete arrays, such that Ctrl-C or a time limit can end the wait for either.

XLA cannot be stopped. So compilation has a thread of its own, and work that is given up ends in the background.
"""

import functools
import gc
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mvvjax.jaxtools import clock
from mvvjax.jaxtools.compiler_options import CompilerOptions, known_options
from mvvjax.jaxtools.forks import refuse_forked
from mvvjax.jaxtools.modes import working_in

# A program whose last run was quicker than this is simply waited for. Watching the clock costs up to one poll.
_BRIEF_S, _POLL_S = 0.05, 0.002
_MOST_PROGRAMS = 256
# A program takes hundreds of memory mappings, and LLVM aborts a process that has none left.
_MOST_MAPPINGS_SHARE = 0.5  # of those that others leave
_others_mappings_share = 0.0
# The compilations and runs that were given up, each as a function that says whether it has ended.
_abandoned: list[Callable[[], bool]] = []


def run_in(precision: str, function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """`function(*arguments, **static)` as NumPy arrays, even while a caller is being traced."""
    with working_in(precision):
        return jax.tree.map(np.asarray, _run(precision, function, arguments, **static))


def run_on_device(precision: str, function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """`run_in` for a result that only goes into the next call."""
    with working_in(precision):
        return _run(precision, function, arguments, **static)


def side_by_side(calls: Sequence[Callable[[], Any]]) -> list[Any]:
    """Each in a thread of its own, since a compiled loop keeps only one core busy."""
    if len(calls) == 1:
        return [calls[0]()]
    results = dict(as_they_finish(lambda place: calls[place](), iter(range(len(calls))), len(calls)))
    return [results[place] for place in range(len(calls))]


def as_they_finish(function: Callable[[Any], Any], items: Iterator[Any], threads: int) -> Iterator[tuple[Any, Any]]:
    """Each item with its result, from so many threads. An item is taken only when one of them is free."""
    pool, running = futures.ThreadPoolExecutor(threads, "mvvjax-task"), dict[futures.Future, Any]()
    try:
        with _waiting(lambda: all(each.done() for each in running)):
            while True:
                running |= {pool.submit(function, item): item for item in islice(items, threads - len(running))}
                if not running:
                    return
                for finished in futures.wait(running, _BRIEF_S, futures.FIRST_COMPLETED).done:
                    yield running.pop(finished), finished.result()
    finally:
        pool.shutdown(wait=False)


def has_abandoned_work() -> bool:
    """Whether work that was given up still runs. It delays the next run, and Python's exit."""
    _abandoned[:] = [has_ended for has_ended in _abandoned if not has_ended()]
    return bool(_abandoned)


@contextmanager
def _waiting(has_ended: Callable[[], bool]) -> Iterator[None]:
    try:
        yield
    except BaseException:
        _abandoned.append(has_ended)
        raise


def _run(
    precision: str, function: Callable[..., Any], arguments: Any, compiler_options: CompilerOptions = (), **static: Any
) -> Any:
    refuse_forked()
    clock.check()
    leaves, structure = jax.tree.flatten(arguments)
    # Each is a new view, for the reason that `floats.numpy_aliases` gives.
    leaves = [leaf if isinstance(leaf, jax.Array) else np.asarray(leaf).view() for leaf in leaves]
    types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    device = jax.default_device.value
    program = _program(precision, device, function, tuple(static.items()), structure, types, compiler_options)
    try:
        return program.run(leaves)
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error):
            raise MemoryError(str(error)) from None
        raise


class _Program:
    def __init__(self, build: Callable[[], Any]) -> None:
        self._build = build
        self._compilation: futures.Future | None = None
        self._executable: Any = None
        self._last_run_s = _BRIEF_S

    def run(self, leaves: list[Any]) -> Any:
        self._executable = self._executable or self._compiled()
        began_s = time.perf_counter()
        result = self._executable(*leaves)
        first = jax.tree.leaves(result)[0]
        may_be_long = self._last_run_s >= _BRIEF_S or has_abandoned_work()
        with _waiting(first.is_ready):
            while may_be_long and not first.is_ready():
                clock.check()
                time.sleep(_POLL_S)
            first.block_until_ready()
        self._last_run_s = time.perf_counter() - began_s
        return result

    def _compiled(self) -> Any:
        if (compilation := self._compilation) is None:
            # A new thread is also free of the caller's trace and mesh.
            thread = futures.ThreadPoolExecutor(1, "mvvjax-compile")
            compilation = self._compilation = thread.submit(self._build)
            thread.shutdown(wait=False)
        with _waiting(compilation.done):
            while not compilation.done():
                clock.check()
                with clock.compiling():
                    futures.wait([compilation], _BRIEF_S)
        self._compilation = None
        return compilation.result()


def _share_of_mappings_used() -> float:
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n") / int(Path("/proc/sys/vm/max_map_count").read_text())
    except OSError:  # only Linux has the limit
        return 0.0


def _make_room_for_a_program() -> None:
    """What outlasts a clearing is the caller's own, and clearing again would not free it."""
    global _others_mappings_share
    if _share_of_mappings_used() - _others_mappings_share > _MOST_MAPPINGS_SHARE * (1 - _others_mappings_share):
        _program.cache_clear()
        gc.collect()
        _others_mappings_share = _share_of_mappings_used()


@functools.lru_cache(_MOST_PROGRAMS)
def _program(
    precision: str,
    device: Any,
    function: Callable[..., Any],
    static: tuple,
    structure: Any,
    types: tuple,
    options: CompilerOptions,
) -> _Program:
    def flat(*leaves: jax.Array) -> Any:
        return function(*structure.unflatten(leaves), **dict(static))

    _make_room_for_a_program()

    def build() -> Any:
        flat.__name__ = function.__name__
        with working_in(precision), jax.default_device(device):
            shapes = [jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(dtype)) for shape, dtype in types]
            return jax.jit(flat).lower(*shapes).compile(known_options(options))

    return _Program(build)
