"""Turns whatever a user's own method raises into a row, so that the sweep goes on."""

import re
import signal
import traceback
from typing import Any

import numpy as np

from mvvjax.methods.table import OwnMethod
from mvvjax.model.errors import InputError
from mvvjax.model.memory import TooLarge
from mvvjax.model.scenario import Scenario
from mvvjax.model.status import Status

# XLA and PyTorch have no exception of their own for this.
_SHORTAGE = re.compile("RESOURCE_EXHAUSTED|can't allocate memory|out of memory")


class OwnMethodFailed(Exception):
    """Keeps an `OSError` of the user's, say, apart from one of ours, which stops the sweep."""

    def __init__(self, cause: BaseException) -> None:
        self.cause = cause


def guarded(function: OwnMethod) -> OwnMethod:
    def propose(scenario: Scenario) -> Any:
        try:
            proposed = function(scenario)
            return list(map(_read, proposed)) if isinstance(proposed, tuple | list) else _read(proposed)
        except BaseException as error:
            if _asks_to_stop(error):
                raise
            raise OwnMethodFailed(error) from None

    return propose


def _read(value: Any) -> Any:
    """A lazy array, such as JAX's, Dask's or an HDF5 file's, raises only when it is read."""
    return np.asarray(value) if hasattr(value, "__array__") else value


def note_on(error: BaseException) -> tuple[Status, str]:
    """The status and the note of a draw that raised this."""
    message = _message_of(error)
    if isinstance(error, MemoryError | TooLarge):
        return Status.ERROR, f"MemoryError: {message}"
    if isinstance(error, InputError):
        return Status.INVALID_INPUT, message
    return Status.ERROR, f"{type(error).__name__}: {message}"


def is_short_of_memory(error: BaseException) -> bool:
    """The machine failed, and not the draw, so a later run solves it again."""
    return isinstance(error, MemoryError | TooLarge) or bool(_SHORTAGE.search(_message_of(error)))


def _message_of(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:
        return "(its message cannot be shown)"


def _asks_to_stop(error: BaseException) -> bool:
    """Ctrl-C, or the exit by which a program answers a signal, as when its job's time is up."""
    if isinstance(error, KeyboardInterrupt):
        return True
    handlers = {getattr(signal.getsignal(number), "__code__", None) for number in signal.valid_signals()}
    raised_in = {frame.f_code for frame, _ in traceback.walk_tb(error.__traceback__)}
    return isinstance(error, SystemExit) and not handlers.isdisjoint(raised_in)
