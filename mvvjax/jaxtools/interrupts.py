"""Makes sure that Ctrl-C arrives as a KeyboardInterrupt, in code that can pass it on."""

import _thread
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_RETRY_S = 0.05


@contextmanager
def reliable_ctrl_c() -> Iterator[None]:
    """Sends a Ctrl-C again if it lands in a garbage-collection callback, and holds it back until an import is done.

    Python drops an exception in such a callback, and JAX has one. A half-imported extension can crash.
    A program that handles the signal in its own way is left alone.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    earlier_hook, outer_imports = sys.unraisablehook, _imports_under_way(sys._getframe())

    def on_signal(_: int, frame: FrameType | None) -> None:
        if _imports_under_way(frame) <= outer_imports:
            raise KeyboardInterrupt
        _send_again()

    def on_dropped(dropped: Any) -> None:
        _send_again() if dropped.exc_type is KeyboardInterrupt else earlier_hook(dropped)

    signal.signal(signal.SIGINT, on_signal)
    sys.unraisablehook = on_dropped
    try:
        yield
    finally:
        sys.unraisablehook = earlier_hook
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def ctrl_c_held_back() -> Iterator[None]:
    """Ctrl-C takes effect after the block. Processes that the block's new threads start never get it."""
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # which unblocks the signal as it starts
    pressed: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if pressed:
        signal.raise_signal(signal.SIGINT)


def _imports_under_way(frame: FrameType | None) -> int:
    return sum(each.f_code.co_filename.startswith("<frozen importlib") for each, _ in traceback.walk_stack(frame))


def _send_again() -> None:
    timer = threading.Timer(_RETRY_S, _thread.interrupt_main)
    timer.daemon = True
    timer.start()
