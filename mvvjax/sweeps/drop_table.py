"""The `[sweep.drop]` table."""

from typing import Any

import numpy as np

from mvvjax.channels.drops import Drop, Ring, UniformLoss
from mvvjax.io.scenario.channel_table import MAX_DECIBELS
from mvvjax.io.scenario.schema import Ends, Number, Table, checked_table
from mvvjax.model import checks
from mvvjax.model.errors import InputError

KEY = "sweep.drop"
_RING_KEYS = ("loss_at_1m_db", "exponent")
# Measured shadowing is under 15 dB. With far more, a gain could leave a float's range.
_MOST_SHADOWING_DB = 50


class DropTable(Table):
    path_loss_db: Ends | None = None
    radius_m: Ends | None = None
    loss_at_1m_db: Number | None = None
    exponent: Number | None = None
    shadowing_db: Number = 0.0


def read_drop(table: Any) -> Drop:
    if not isinstance(table, dict):
        raise InputError(f"{KEY}: must be a table, written [{KEY}], with path_loss_db or radius_m")
    given = {
        name: checks.amounts(f"{KEY}.{name}", value) for name, value in checked_table(KEY, table, DropTable).items()
    }
    if ("path_loss_db" in given) == ("radius_m" in given):
        raise InputError(f"{KEY}: needs either path_loss_db or radius_m, each as [least, most]")
    if given["shadowing_db"] > _MOST_SHADOWING_DB:
        raise InputError(f"{KEY}.shadowing_db: {given['shadowing_db']:g} is over the limit of {_MOST_SHADOWING_DB} dB")
    place = _ring(given) if "radius_m" in given else _uniform(given)
    with np.errstate(over="ignore", invalid="ignore"):
        most_db = place.quantile_db(np.ones(()))
    if not most_db <= MAX_DECIBELS:
        raise InputError(f"{KEY}: gives path losses up to {most_db:g} dB, over the limit of {MAX_DECIBELS} dB")
    return Drop(place, float(given["shadowing_db"]))


def _uniform(given: dict[str, np.ndarray]) -> UniformLoss:
    for name in given.keys() & _RING_KEYS:
        raise InputError(f"{KEY}.{name}: goes with radius_m, not with path_loss_db")
    return UniformLoss(*_ends(given, "path_loss_db"))


def _ring(given: dict[str, np.ndarray]) -> Ring:
    for name in _RING_KEYS:
        if name not in given:
            raise InputError(f"{KEY}.{name}: missing; radius_m needs {' and '.join(_RING_KEYS)}")
    return Ring(*_ends(given, "radius_m"), float(given["loss_at_1m_db"]), float(given["exponent"]))


def _ends(given: dict[str, np.ndarray], name: str) -> tuple[float, float]:
    ends = np.atleast_1d(given[name])
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise InputError(f"{KEY}.{name}: must be [least, most], not {ends.tolist()!s:.60}")
    return ends[0], ends[-1]
