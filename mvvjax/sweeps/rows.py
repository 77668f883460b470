"""What a sweep keeps of its solves, by column."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mvvjax.jaxtools.arrays import namespace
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
    unserved_share = np.where(status <= Status.FEASIBLE, column("unserved_share", float), math.nan)
    numbers = {name: column(name, float) for name in NUMBERS} | {"unserved_share": unserved_share}
    return Rows(np.arange(draws.start, draws.stop), status, note=column("note", object, ""), **numbers)


def joined(parts: Sequence[Rows]) -> Rows:
    return Rows(*map(np.concatenate, zip(rows_from(range(0), {"status": 0}), *parts, strict=True)))


def figures_of(solution: Solution) -> Figures:
    """On the host, or in compiled code."""
    names = _OF_ENERGY + _OF_UTILITY if solution.objective == Objective.UTILITY else _OF_ENERGY
    figures = {name: getattr(solution, name) for name in names}
    return figures | {"status": solution.status_code, "unserved": namespace(solution.y).sum(~solution.y.any(axis=1))}


def rows_of(draws: range, users: int, figures: Figures, seconds: float, note: str = "") -> Rows:
    numbers = {name: figures[name] for name in NUMBERS if name in figures}
    numbers["unserved_share"] = figures["unserved"] / users
    rounded = {name: _rounded(np.ravel(values)) for name, values in numbers.items()}
    return rows_from(draws, rounded | {"status": figures["status"], "seconds": seconds, "note": note})


def _rounded(values: np.ndarray) -> np.ndarray:
    return np.array((f"%.{_DIGITS}g " * len(values) % tuple(values.tolist())).split(), float)


def failure(draws: range, objective: str, status: Status, note: str) -> Rows:
    note = note if len(note) <= _LONGEST_NOTE else f"{note[:_LONGEST_NOTE]}..."
    columns: Figures = {"energy_j": math.inf, "transmit_j": math.inf, "lower_bound_j": 0, "seconds": 0}
    columns |= {"utility": 0, "upper_bound": math.inf} if objective == Objective.UTILITY else {}
    return rows_from(draws, columns | {"status": status, "note": note.encode(errors=ESCAPED).decode()})
