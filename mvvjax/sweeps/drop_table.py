"""The `[sweep.drop]` table."""

from typing import Annotated, Any

import numpy as np

from mvvjax.channels import tr38901
from mvvjax.channels.drops import Drop, LogDistance, Ring, StandardDrop, UniformLoss
from mvvjax.io.scenario.channel_table import MAX_DECIBELS
from mvvjax.io.scenario.schema import Ends, Number, Table, Word, checked_table, expecting
from mvvjax.model import checks
from mvvjax.model.errors import InputError, check_choice

KEY = "sweep.drop"
# The key that chooses each kind of drop, the first that is given, and the keys that it needs and that it may have.
_KINDS = {
    "model": (("radius_m", "carrier_ghz"), ("station_height_m", "user_height_m", "line_of_sight")),
    "radius_m": (("loss_at_1m_db", "exponent"), ()),
    "path_loss_db": ((), ()),
}
# Measured shadowing is under 15 dB. With far more, a gain could leave a float's range.
_MOST_SHADOWING_DB = 50


class DropTable(Table):
    path_loss_db: Ends | None = None
    radius_m: Ends | None = None
    loss_at_1m_db: Number | None = None
    exponent: Number | None = None
    model: Word | None = None
    carrier_ghz: Number | None = None
    station_height_m: Number | None = None
    user_height_m: Number | None = None
    line_of_sight: Annotated[bool, expecting("true or false")] | None = None
    shadowing_db: Number | None = None


def read_drop(table: Any) -> Drop | StandardDrop:
    if not isinstance(table, dict):
        raise InputError(f"{KEY}: must be a table, written [{KEY}], with path_loss_db or radius_m")
    given = checked_table(KEY, table, DropTable)
    kind = _kind_of(given)
    for name in given.keys() - {"model", "line_of_sight"}:
        given[name] = checks.amounts(f"{KEY}.{name}", given[name])[()]
    if (shadowing_db := given.get("shadowing_db", 0.0)) > _MOST_SHADOWING_DB:
        raise InputError(f"{KEY}.shadowing_db: {shadowing_db:g} is over the limit of {_MOST_SHADOWING_DB} dB")
    if kind == "model":
        return _standard(given)
    ends = _ends(given, kind)
    is_ring = kind == "radius_m"
    place = LogDistance(Ring(*ends), given["loss_at_1m_db"], given["exponent"]) if is_ring else UniformLoss(*ends)
    with np.errstate(over="ignore", invalid="ignore"):
        most_db = place.quantile_db(np.ones(()))
    if not most_db <= MAX_DECIBELS:
        raise InputError(f"{KEY}: gives path losses up to {most_db:g} dB, over the limit of {MAX_DECIBELS} dB")
    return Drop(place, shadowing_db)


def _kind_of(given: dict[str, Any]) -> str:
    if "model" not in given and ("path_loss_db" in given) == ("radius_m" in given):
        raise InputError(f"{KEY}: needs either path_loss_db or radius_m, each as [least, most]")
    kind = next(name for name in _KINDS if name in given)
    needed, optional = _KINDS[kind]
    for name in (name for name in given if name not in (kind, *needed, *optional, "shadowing_db")):
        owner = next((owner for owner, keys in _KINDS.items() if name in sum(keys, ())), None)
        problem = f"goes with {owner}, not with" if owner and kind != "model" else "cannot go with"
        raise InputError(f"{KEY}.{name}: {problem} {kind}")
    for name in (name for name in needed if name not in given):
        other = ", or a model" * (kind == "radius_m")
        raise InputError(f"{KEY}.{name}: missing; {kind} needs {' and '.join(needed)}{other}")
    return kind


def _standard(given: dict[str, Any]) -> StandardDrop:
    check_choice(f"{KEY}.model", given["model"], tr38901.MODELS)
    model = tr38901.MODELS[given["model"]]
    given = {"station_height_m": model.station_height_m, "user_height_m": model.user_height_m} | given
    ranges = {
        "radius_m": model.radii_m,
        "carrier_ghz": tr38901.CARRIERS_GHZ,
        "station_height_m": tr38901.STATION_HEIGHTS_M,
        "user_height_m": model.user_heights_m,
    }
    for name, (least, most) in ranges.items():
        for value in (each for each in np.atleast_1d(given[name]) if not least <= each <= most):
            raise InputError(f'{KEY}.{name}: "{given["model"]}" holds from {least:g} to {most:g}, not at {value:g}')
    site = tr38901.Site(model, given["carrier_ghz"], given["station_height_m"], given["user_height_m"])
    return StandardDrop(Ring(*_ends(given, "radius_m")), site, given.get("line_of_sight"), given.get("shadowing_db"))


def _ends(given: dict[str, Any], name: str) -> tuple[float, float]:
    ends = np.atleast_1d(given[name])
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise InputError(f"{KEY}.{name}: must be [least, most], not {ends.tolist()!s:.60}")
    return ends[0], ends[-1]
