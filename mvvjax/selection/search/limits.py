"""What ends a search short of a proof: the clock, its memory, and Ctrl-C."""

import math
import time

from mvvjax.jaxtools.clock import Deadline
from mvvjax.model import memory
from mvvjax.model.solver import Solver

_MOST_GROWTH_BYTES = 2e9
_MEMORY_CHECK_EVERY_S = 0.5
# A second Ctrl-C within this time is meant for the whole program.
_SECOND_CTRL_C_S = 3.0
_last_ctrl_c_s = -math.inf


def deadline_of(solver: Solver, default_s: float) -> Deadline:
    """The caller's limit is by the wall clock. The default spares compilation, so a first run searches as far."""
    if solver.time_limit_s is None:
        return Deadline(default_s, spares_compilation=True)
    return Deadline(float(solver.time_limit_s))


def is_second_ctrl_c() -> bool:
    """A search takes one Ctrl-C for itself. Without this, no Ctrl-C could stop a loop of searches."""
    global _last_ctrl_c_s
    earlier_s, _last_ctrl_c_s = _last_ctrl_c_s, time.monotonic()
    return _last_ctrl_c_s - earlier_s < _SECOND_CTRL_C_S


class MemoryWatch:
    """Says when the process has grown by 2 GB, or by as much as it has left."""

    def __init__(self) -> None:
        self._next_check, self._first_bytes, self._is_full = Deadline(_MEMORY_CHECK_EVERY_S), 0, False

    def is_full(self) -> bool:
        if not self._is_full and self._next_check.left_s <= 0:
            self._next_check, now_bytes = Deadline(_MEMORY_CHECK_EVERY_S), memory.resident_bytes()
            self._first_bytes = self._first_bytes or now_bytes
            self._is_full = now_bytes - self._first_bytes > min(_MOST_GROWTH_BYTES, memory.host_room_bytes())
        return self._is_full
