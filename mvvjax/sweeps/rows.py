"""What a sweep keeps of its solves, by column."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mvvjax.model.objective import Objective
from mvvjax.model.solution import Solution
from mvvjax.model.status import Status

# XLA fuses a program differently for another number of devices or batch width, which can change a float's last bits.
_DIGITS = 10
# A spreadsheet's cell holds 32,767 characters, and Python's reader of CSV stops at 131,072.
_LONGEST_NOTE = 2000
# For half of a surrogate pair, as in an undecodable file name, which UTF-8 cannot hold.
ESCAPED = "backslashreplace"
_OF_ENERGY, _OF_UTILITY = ("energy_j", "transmit_j", "lower_bound_j"), ("utility", "upper_bound")
NUMBERS = (*_OF_ENERGY, *_OF_UTILITY, "seconds")
COUNTS = ("views_sent", "synthesising_users", "unserved_users")
# NaN without an answer, and in a chunk that was stored without them.
OF_THE_PLAN = ("unserved_share", *COUNTS, "airtime_share")

# One solve's part of the columns, or a batch's: arrays by name, before any rounding.
Figures = dict[str, Any]


class Rows(NamedTuple):
    """Columns of results.csv, each with an entry for each draw. A number is NaN where it has no meaning."""

    draw: np.ndarray
    status: np.ndarray  # as codes
    energy_j: np.ndarray
    transmit_j: np.ndarray
    lower_bound_j: np.ndarray
    utility: np.ndarray
    upper_bound: np.ndarray
    seconds: np.ndarray
    unserved_share: np.ndarray  # of the users
    views_sent: np.ndarray
    synthesising_users: np.ndarray
    unserved_users: np.ndarray
    airtime_share: np.ndarray
    note: np.ndarray  # of strings

    @property
    def ok(self) -> np.ndarray:
        return self.status <= Status.FEASIBLE

    def at(self, places: slice | np.ndarray) -> "Rows":
        return Rows(*(column[places] for column in self))


def rows_from(draws: range, columns: Figures) -> Rows:
    """One value stands for every draw. A number that is left out is NaN."""

    def column(name: str, dtype: type, default: Any = math.nan) -> np.ndarray:
        return np.broadcast_to(np.asarray(columns.get(name, default), dtype), len(draws))

    status = column("status", np.int32)
    numbers = {name: column(name, float) for name in NUMBERS}
    numbers |= {name: np.where(status <= Status.FEASIBLE, column(name, float), math.nan) for name in OF_THE_PLAN}
    return Rows(np.arange(draws.start, draws.stop), status, note=column("note", object, ""), **numbers)


def joined(parts: Sequence[Rows]) -> Rows:
    return Rows(*map(np.concatenate, zip(rows_from(range(0), {"status": 0}), *parts, strict=True)))


def figures_of(solution: Solution) -> Figures:
    """On the host, or in compiled code."""
    names = _OF_ENERGY + _OF_UTILITY if solution.objective == Objective.UTILITY else _OF_ENERGY
    figures, uses = {name: getattr(solution, name) for name in (*names, "airtime_share")}, solution.y.sum(axis=1)
    counts = (each.sum() for each in (solution.y.any(axis=0), uses == 2, uses == 0))
    return figures | {"status": solution.status_code, **dict(zip(COUNTS, counts, strict=True))}


def rows_of(draws: range, users: int, figures: Figures, seconds: float, note: str = "") -> Rows:
    numbers = {name: figures[name] for name in (*NUMBERS, "airtime_share") if name in figures}
    numbers["unserved_share"] = figures["unserved_users"] / users
    rounded = {name: _rounded(np.ravel(values)) for name, values in numbers.items()}
    return rows_from(draws, figures | rounded | {"seconds": seconds, "note": note})


def _rounded(values: np.ndarray) -> np.ndarray:
    return np.array((f"%.{_DIGITS}g " * len(values) % tuple(values.tolist())).split(), float)


def failure(draws: range, objective: str, status: Status, note: str) -> Rows:
    note = note if len(note) <= _LONGEST_NOTE else f"{note[:_LONGEST_NOTE]}..."
    columns: Figures = {"energy_j": math.inf, "transmit_j": math.inf, "lower_bound_j": 0, "seconds": 0}
    columns |= {"utility": 0, "upper_bound": math.inf} if objective == Objective.UTILITY else {}
    return rows_from(draws, columns | {"status": status, "note": note.encode(errors=ESCAPED).decode()})
