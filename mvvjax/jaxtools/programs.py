"""Compiles a function and runs it on concrete arrays, such that Ctrl-C or a time limit can end the wait for either.

XLA cannot be stopped. So compilation has a thread of its own, and work that is given up ends in the background.
"""

import functools
import gc
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from mvvjax.jaxtools import batching, clock, kept
from mvvjax.jaxtools.compiler_options import CompilerOptions, known_options
from mvvjax.jaxtools.forks import refuse_forked
from mvvjax.jaxtools.modes import current_precision, working_in

# A program whose last run was quicker than this is simply waited for. Watching the clock costs up to one poll.
_BRIEF_S, _POLL_S = 0.05, 0.002
_MOST_PROGRAMS = 256
# A program takes hundreds of memory mappings, and LLVM aborts a process that has none left.
_MOST_MAPPINGS_SHARE = 0.5  # of those that others leave
_others_mappings_share = 0.0
# The compilations and runs that were given up, each as a function that says whether it has ended.
_abandoned: list[Callable[[], bool]] = []
# Threads that want the same program must not each compile it.
_making = threading.Lock()


def run_in(precision: str, function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """`function(*arguments, **static)` as NumPy arrays, even while a caller is being traced.

    Three names are not the function's: `compiler_options`; `step_entries` for `batching.device_for`, which is otherwise
    the size of the largest argument; and `is_kept`, for a function that meets the terms of `kept.traced_once`.
    """
    return jax.tree.map(np.asarray, run_on_device(precision, function, *arguments, **static))


def run_on_device(precision: str, function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """`run_in` for a result that only goes into the next call."""
    program, leaves = _program_for(precision, function, arguments, **static)
    try:
        with working_in(precision):
            return program.run(leaves)
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error):
            raise MemoryError(str(error)) from None
        raise


def memory_bytes(precision: str, function: Callable[..., Any], *arguments: Any, **static: Any) -> int:
    """What that call would take on each device. It is compiled, and not run."""
    return bytes_of(_program_for(precision, function, arguments, **static)[0].executable())


def bytes_of(executable: Any) -> int:
    """By XLA's own account."""
    account = executable.memory_analysis()
    return account.argument_size_in_bytes + account.output_size_in_bytes + account.temp_size_in_bytes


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


class _Call(NamedTuple):
    precision: str
    function: Callable[..., Any]
    static: tuple
    structure: Any
    types: tuple


def _program_for(
    precision: str,
    function: Callable[..., Any],
    arguments: Any,
    compiler_options: CompilerOptions = (),
    step_entries: float | None = None,
    is_kept: bool = False,
    **static: Any,
) -> tuple["_Program", list[Any]]:
    refuse_forked()
    clock.check()
    leaves, structure = jax.tree.flatten(arguments)
    # Each is a new view, for the reason that `floats.numpy_aliases` gives.
    leaves = [leaf if isinstance(leaf, jax.Array) else np.asarray(leaf).view() for leaf in leaves]
    types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    device = batching.device_for(step_entries or max(leaf.size for leaf in leaves))
    with _making:
        call = _Call(precision, function, tuple(static.items()), structure, types)
        return _program(call, device, compiler_options, is_kept), leaves


class _Program:
    def __init__(self, build: Callable[[], Any], platform: str) -> None:
        self._build, self._platform = build, platform
        self._compilation: futures.Future | None = None
        self._last_run_s = _BRIEF_S

    def run(self, leaves: list[Any]) -> Any:
        executable, began_s = self.executable(), time.perf_counter()
        may_be_long = self._last_run_s >= _BRIEF_S or has_abandoned_work()
        if may_be_long and not batching.loops_on(self._platform):
            # Off the CPU it is the host that drives a compiled loop, so the call itself lasts as long.
            call = _in_a_thread(working_in(current_precision())(lambda: executable(*leaves)))
            _wait(call.done, lambda: futures.wait([call], _POLL_S))
            result = call.result()
        else:
            result = executable(*leaves)
        first = jax.tree.leaves(result)[0]
        if may_be_long:
            _wait(first.is_ready, lambda: time.sleep(_POLL_S))
        with _waiting(first.is_ready):
            first.block_until_ready()
        self._last_run_s = time.perf_counter() - began_s
        return result

    def executable(self) -> Any:
        with _making:
            # A new thread is also free of the caller's trace and mesh.
            compilation = self._compilation = self._compilation or _in_a_thread(self._build)
        if not compilation.done():
            _wait(compilation.done, clock.compiling()(lambda: futures.wait([compilation], _BRIEF_S)))
        if compilation.exception():
            self._compilation = None
        return compilation.result()


def _in_a_thread(function: Callable[[], Any]) -> futures.Future:
    thread = futures.ThreadPoolExecutor(1, "mvvjax-xla")
    started = thread.submit(function)
    thread.shutdown(wait=False)
    return started


def _wait(has_ended: Callable[[], bool], pause: Callable[[], Any]) -> None:
    with _waiting(has_ended):
        while not has_ended():
            clock.check()
            pause()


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
def _program(call: _Call, device: Any, options: CompilerOptions, is_kept: bool) -> _Program:
    precision, function, static, structure, types = call
    platform = getattr(device, "platform", device) or jax.default_backend()

    def flat(*leaves: jax.Array) -> Any:
        return function(*structure.unflatten(leaves), **dict(static))

    _make_room_for_a_program()

    def build() -> Any:
        flat.__name__ = function.__name__
        with working_in(precision), jax.default_device(device):
            shapes = [jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(dtype)) for shape, dtype in types]
            identity = precision, function.__qualname__, static, structure
            traced = kept.traced_once(flat, shapes, platform, identity) if is_kept else flat
            return jax.jit(traced).lower(*shapes).compile(known_options(options))

    return _Program(build, platform)
