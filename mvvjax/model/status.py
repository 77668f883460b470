"""Why a solve ended."""

from enum import IntEnum

import numpy as np

from mvvjax.jaxtools.arrays import is_traced
from mvvjax.shapes import Count, Flags, Indices

# OPTIMAL means that the bound lies within this share of the answer.
OPTIMAL_GAP = 1e-5


class Status(IntEnum):
    """Why a solve ended. It prints as its name, and `message` says it in words.

    The numbers are stored in files, so they never change.
    """

    OPTIMAL = 0
    FEASIBLE = 1
    INFEASIBLE = 2
    NOT_FOUND = 3
    OVERFLOW = 4
    NOT_CONVERGED = 5
    INVALID_INPUT = 6
    ERROR = 7

    @property
    def message(self) -> str:
        return _MESSAGES[self]

    def __str__(self) -> str:
        return self.name

    def __format__(self, spec: str) -> str:
        """As the name, unless the format is one for numbers."""
        try:
            return format(self.name, spec)
        except ValueError:
            return format(int(self), spec)


_MESSAGES = {
    Status.OPTIMAL: "the bound proves this answer best",
    Status.FEASIBLE: "a valid answer, not proven best",
    Status.INFEASIBLE: "no valid answer exists",
    Status.NOT_FOUND: "the search found no valid answer, but one may exist",
    Status.OVERFLOW: "the rate needs more power than a float holds; lower rate_bps or raise bandwidth_hz",
    Status.NOT_CONVERGED: "the allocation stopped before it met the rates; raise max_steps, or use float64 and newton",
    Status.INVALID_INPUT: "a traced input is out of range; the same call outside jit and vmap names it",
    Status.ERROR: "the method raised an exception on this draw of a sweep",
}


class Stop(IntEnum):
    """Why a search ended. The numbers are stored in files, so they never change."""

    NOT_BEGUN = 0
    PROOF = 1
    CLOCK = 2
    WORK = 3
    MEMORY = 4
    CTRL_C = 5


STOP_WORDS = (None, "proof", "clock", "work", "memory", "Ctrl-C")


class HasStatus:
    """Reads `status_code`, which is an array so that each item of a batch has its own."""

    status_code: Count

    @property
    def status(self) -> Status | Indices:
        """A `Status`; under a transformation or for a batch, an array of codes that compares equal to one."""
        code = self.status_code
        return code if is_traced(code) or np.ndim(code) else Status(int(code))

    @property
    def ok(self) -> Flags:
        """Whether there is a valid answer: `OPTIMAL` or `FEASIBLE`."""
        return self.status_code <= int(Status.FEASIBLE)
