"""Times a call without its compilation."""

import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import jax

T = TypeVar("T")

# A first call also pays for imports and cold caches, which JAX does not report. Below this, they would show.
_REPEAT_BELOW_S = 1.0


def timed(call: Callable[[], T]) -> tuple[T, float]:
    """The call's result and its seconds. A short call that compiled something is made again."""
    result, seconds, compiled = _time_once(call)
    if compiled and seconds < _REPEAT_BELOW_S:
        result, seconds, _ = _time_once(call)
    return result, seconds


def _time_once(call: Callable[[], T]) -> tuple[T, float, bool]:
    spans: list[tuple[float, float]] = []
    thread = threading.get_ident()

    def listen(event: str, start_time: float, end_time: float, **_: Any) -> None:
        if event.startswith("/jax/core/compile/") and threading.get_ident() == thread:
            spans.append((start_time, end_time))

    jax.monitoring.register_event_time_span_listener(listen)
    try:
        started = time.perf_counter()
        result = call()
        elapsed_s = time.perf_counter() - started
    finally:
        jax.monitoring.unregister_event_time_span_listener(listen)
    return result, max(elapsed_s - covered_s(spans), 0.0), bool(spans)


def covered_s(spans: list[tuple[float, float]]) -> float:
    """The length of the spans' union. They nest, because tracing a function traces those that it calls."""
    total_s, reached = 0.0, 0.0
    for start, end in sorted(spans):
        total_s += max(end - max(start, reached), 0.0)
        reached = max(reached, end)
    return total_s
