"""Times a call without its compilation."""

from collections.abc import Callable
from typing import TypeVar

from mvvjax.jaxtools import clock

T = TypeVar("T")

# A first call also pays for imports and cold caches. Below this, they would show.
_REPEAT_BELOW_S = 1.0


def timed(call: Callable[[], T]) -> tuple[T, float]:
    """The call's result and its seconds. A short call that compiled something is made again."""
    result, seconds, compiled = _time_once(call)
    if compiled and seconds < _REPEAT_BELOW_S:
        result, seconds, _ = _time_once(call)
    return result, seconds


def _time_once(call: Callable[[], T]) -> tuple[T, float, bool]:
    compiled_s, watch = clock.compiling_s(), clock.Deadline(spares_compilation=True)
    return call(), watch.elapsed_s, clock.compiling_s() > compiled_s
