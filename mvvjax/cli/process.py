"""The command as a process: a start and an end that Ctrl-C can cut short. It imports nothing heavy at the top."""

import gc
import os
import signal
import sys
from typing import NoReturn

from mvvjax.jaxtools.interrupts import reliable_ctrl_c

# Most objects that imports and tracing make are there to stay, yet Python would collect after every few hundred.
_OBJECTS_PER_COLLECTION = 200_000


def run() -> NoReturn:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    listens = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if listens:
        signal.signal(signal.SIGINT, _exit_at_once)
    from mvvjax.cli.main import main
    from mvvjax.jaxtools.programs import has_abandoned_work

    try:
        if listens:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        with reliable_ctrl_c():
            code = main()
        if listens:
            signal.signal(signal.SIGINT, _exit_at_once)
    except KeyboardInterrupt:
        _exit_at_once()
    if has_abandoned_work():
        # Python would wait for XLA to finish it. Every file is closed by now, and the output is flushed.
        os._exit(code)
    gc.freeze()  # or its last collections would take a fifth of a short run
    sys.exit(code)


def _exit_at_once(*_: object) -> NoReturn:
    os.write(2, b"mvvjax: interrupted\n")
    os._exit(130)
