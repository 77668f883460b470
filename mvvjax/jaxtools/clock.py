"""A time limit that holds for all the work inside a block, however deep in the calls it runs."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

_compiling_s: ContextVar[float] = ContextVar("compiling_s", default=0.0)


class TimeUp(Exception):
    """Raised by `check`. Whoever set the limit catches it, and returns what it has."""


def compiling_s() -> float:
    """How long this thread has waited for compilation so far."""
    return _compiling_s.get()


@dataclass(frozen=True)
class Deadline:
    """`seconds` from its creation. With `spares_compilation`, the clock stands still during compilation."""

    seconds: float = math.inf
    spares_compilation: bool = False
    # Before Python 3.13, `monotonic` moves in steps of 16 ms on Windows.
    _began_s: float = field(default_factory=lambda: time.perf_counter())
    _compiled_s: float = field(default_factory=compiling_s)

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._began_s - self.spares_compilation * (compiling_s() - self._compiled_s)

    @property
    def left_s(self) -> float:
        return self.seconds - self.elapsed_s


_deadline: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def until(deadline: Deadline) -> Iterator[None]:
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def check() -> None:
    """Every loop that can be long calls this."""
    if (deadline := _deadline.get()) and deadline.left_s <= 0:
        raise TimeUp


@contextmanager
def compiling() -> Iterator[None]:
    began_s = time.perf_counter()
    try:
        yield
    finally:
        _compiling_s.set(compiling_s() + time.perf_counter() - began_s)
