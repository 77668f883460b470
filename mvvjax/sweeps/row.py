"""What a sweep keeps of one solve."""

import math
from typing import NamedTuple

from mvvjax.model.objective import Objective
from mvvjax.model.solution import Solution
from mvvjax.model.status import Status
from mvvjax.shapes import Scalar

# XLA fuses a program differently for another number of devices or batch width, which can change a float's last bits.
_DIGITS = 10
# A spreadsheet's cell holds 32,767 characters, and Python's reader of CSV stops at 131,072.
_LONGEST_NOTE = 2000
# For half of a surrogate pair, as in an undecodable file name, which UTF-8 cannot hold.
ESCAPED = "backslashreplace"


class Row(NamedTuple):
    """These are columns of results.csv, and the order of a row in a chunk file."""

    status: str
    energy_j: float
    transmit_j: float
    lower_bound_j: float
    utility: float | None
    upper_bound: float | None
    seconds: float
    note: str
    unserved_share: float = 0.0  # of the users; a chunk leaves it out where it is 0

    def stored(self) -> tuple:
        return self if self.unserved_share else self[:-1]

    @property
    def answer_unserved_share(self) -> float:
        return self.unserved_share if self.ok else math.nan

    @property
    def ok(self) -> bool:
        return self.status in (Status.OPTIMAL.name, Status.FEASIBLE.name)


def row_of(solution: Solution, seconds: float) -> Row:
    """A batch keeps y only where a user may be left out, or for a label."""
    has_utility = solution.objective == Objective.UTILITY
    return Row(
        status=Status(int(solution.status_code)).name,
        energy_j=_rounded(solution.energy_j),
        transmit_j=_rounded(solution.transmit_j),
        lower_bound_j=_rounded(solution.lower_bound_j),
        utility=_rounded(solution.utility) if has_utility else None,
        upper_bound=_rounded(solution.upper_bound) if has_utility else None,
        seconds=seconds,
        note=solution.note,
        unserved_share=0.0 if solution.y is None or not solution.ok else _rounded(1 - solution.y.any(axis=1).mean()),
    )


def _rounded(value: Scalar) -> float:
    return float(f"{float(value):.{_DIGITS}g}")


def failure(objective: str, status: Status, note: str) -> Row:
    utility, upper_bound = (0.0, math.inf) if objective == Objective.UTILITY else (None, None)
    note = note if len(note) <= _LONGEST_NOTE else f"{note[:_LONGEST_NOTE]}..."
    return Row(status.name, math.inf, math.inf, 0.0, utility, upper_bound, 0.0, note.encode(errors=ESCAPED).decode())
