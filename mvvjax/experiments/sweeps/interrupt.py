"""Makes sure that Ctrl-C stops a sweep."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _Stop(BaseException):
    """`exact` would catch a KeyboardInterrupt and return its best answer so far, which must not become a row."""


@contextmanager
def uncaught_interrupts() -> Iterator[Callable[[], None]]:
    """Ctrl-C ends the block with KeyboardInterrupt, whatever is running inside it.

    Python drops an exception that lands in a garbage-collection callback, and JAX has one. So this also yields a
    function to call between steps, which stops the block if there has been a Ctrl-C.
    """
    interrupted = threading.Event()

    def check() -> None:
        if interrupted.is_set():
            raise _Stop

    def on_signal(*_: object) -> None:
        interrupted.set()
        check()

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield check
        return
    signal.signal(signal.SIGINT, on_signal)
    try:
        yield check
    except _Stop:
        raise KeyboardInterrupt from None
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
