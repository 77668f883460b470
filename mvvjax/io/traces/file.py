"""One user's measured channel: a column of a log, as linear power gains."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mvvjax.io.text import read_text
from mvvjax.io.traces.log_cells import SEPARATORS
from mvvjax.io.traces.log_column import read_column
from mvvjax.model import checks
from mvvjax.model.errors import InputError, check_choice

_UNITS = {"rx_dbm": " dBm", "gain": "", "gain_db": " dB", "path_loss_db": " dB"}
# No receiver reports values this far out: they are marks, such as -200, -999 or 32767.
_FLOOR_DB = -200
# Fading that is normalised to a mean of 1 can lie above 0 dB, but not this far.
_CEILING_DB, _CEILING_GAIN = 30, 999


class Trace(NamedTuple):
    """A column of a log, in recorded order, with NaN where a row has no reading.

    Attributes:
        readings: As written, in the quantity's own unit.
        gains: As linear power gains.
        quantity: What the readings are.
    """

    readings: np.ndarray
    gains: np.ndarray
    quantity: str

    @property
    def used(self) -> int:
        return int(np.isfinite(self.readings).sum())

    @property
    def skipped(self) -> int:
        return len(self.readings) - self.used

    @property
    def median(self) -> float:
        return float(np.nanmedian(self.readings))

    def __str__(self) -> str:
        median = f"{self.median:.6g}{_UNITS[self.quantity]}"
        return f"{self.used} readings used, {self.skipped} skipped, median {median}"


def read_trace(
    file: str | Path,
    column: str | int,
    quantity: str,
    *,
    tx_dbm: float | None = None,
    missing: Any = None,
    separator: str | None = None,
) -> Trace:
    """Reads one user's measured channel from a column of a log.

    Args:
        file: A text file of rows and columns.
        column: The column's name, or its number from 1.
        quantity: What it holds: "rx_dbm", "gain", "gain_db" or "path_loss_db".
        tx_dbm: The power that was sent, in dBm, for "rx_dbm".
        missing: The number, or a list of numbers, that marks a row with no reading.
        separator: Between cells, if it is not to be found from the file.

    Returns:
        The readings in recorded order, and the linear power gains that they give.

    Raises:
        InputError: For a file that cannot be read, a column that is not there, or values that no channel gives.
    """
    _check_settings(column, quantity, tx_dbm, separator)
    sent_dbm = 0.0 if tx_dbm is None else float(checks.numbers("tx_dbm", tx_dbm))
    marks = _declared_marks(missing)
    text = read_text(Path(file))
    try:
        readings = read_column(text, column, separator)
        readings[np.isin(readings, marks)] = np.nan
        if np.isnan(readings).all():
            raise InputError(f"column {column!r} has no readings in its {len(readings)} rows")
        _check_for_marks(readings, column, quantity, sent_dbm, marks, zero_is_real=missing is not None and not marks)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    if quantity == "gain":
        return Trace(readings, readings, quantity)
    gain_db = -readings if quantity == "path_loss_db" else readings - sent_dbm
    return Trace(readings, 10 ** (gain_db / 10), quantity)


def _check_settings(column: Any, quantity: Any, tx_dbm: Any, separator: Any) -> None:
    if not isinstance(column, str):
        if not isinstance(column, int) or isinstance(column, bool) or column < 1:
            raise InputError(f"column: must be a name, or a number from 1, not {column!r}")
    elif not column.strip():
        raise InputError("column: is empty; give a name, or a number from 1")
    check_choice("quantity", quantity, _UNITS)
    if tx_dbm is None and quantity == "rx_dbm":
        raise InputError("tx_dbm: missing; a received power gives a gain only with the power that was sent")
    if tx_dbm is not None:
        if quantity != "rx_dbm":
            raise InputError(f'tx_dbm: goes with quantity = "rx_dbm", not with "{quantity}"')
        sent_dbm = checks.numbers("tx_dbm", tx_dbm)
        if sent_dbm.ndim or abs(sent_dbm) > 150:
            raise InputError(f"tx_dbm: must be one number from -150 to 150, not {tx_dbm!r:.60}")
    if separator is not None and separator not in SEPARATORS:
        raise InputError(f"separator: must be one of {', '.join(map(repr, SEPARATORS))}, not {separator!r:.60}")


def _declared_marks(missing: Any) -> list[float]:
    """Words, NaN and infinity are never readings, so declaring them changes nothing."""
    entries = [] if missing is None else missing if isinstance(missing, list | tuple) else [missing]
    marks = []
    for entry in entries:
        if isinstance(entry, bool) or not isinstance(entry, str | int | float | np.number):
            raise InputError(f"missing: must be a number or a list of numbers, not {entry!r:.60}")
        try:
            marks.append(float(entry))
        except ValueError:
            marks.append(np.nan)
    return marks


def _check_for_marks(
    readings: np.ndarray, column: str | int, quantity: str, sent_dbm: float, declared: list[float], zero_is_real: bool
) -> None:
    """Refuses values that no channel gives, since they would pass for very strong or very weak readings."""
    values, counts = np.unique(readings[~np.isnan(readings)], return_counts=True)
    suspect = _is_impossible(values, quantity, sent_dbm)
    if quantity != "gain" and not zero_is_real:
        others = values[~suspect]
        amid_readings = quantity == "gain_db" and (others < 0).any() and (others > 0).any()
        suspect |= (values == 0) & (not amid_readings)
    if not suspect.any():
        return
    found = ", ".join(f"{value:.12g}" for value in values[suspect][:4])
    where = f"column {column!r} has {found}{_UNITS[quantity]} in {counts[suspect].sum()} of its {len(readings)} rows"
    marks = [f"{mark:.12g}" for mark in (*declared, *values[suspect]) if np.isfinite(mark)]
    wrong_quantity = _wrong_quantity_hint(quantity)
    if suspect.sum() > 4:
        raise InputError(f"{where.replace(' has ', ' has values such as ', 1)}; {wrong_quantity}")
    setting = marks[0] if len(marks) == 1 else f"[{', '.join(marks)}]"
    otherwise = f", or else {wrong_quantity}" if suspect.all() else ""
    raise InputError(f"{where}, which looks like a mark for no reading; declare it with missing = {setting}{otherwise}")


def _is_impossible(values: np.ndarray, quantity: str, sent_dbm: float) -> np.ndarray:
    if quantity == "gain":
        return (values <= 0) | (values >= _CEILING_GAIN)
    if quantity == "path_loss_db":
        return (values < 0) | (values >= -_FLOOR_DB)
    return (values <= _FLOOR_DB) | (values > (sent_dbm if quantity == "rx_dbm" else _CEILING_DB))


def _wrong_quantity_hint(quantity: str) -> str:
    expected = {
        "rx_dbm": f"a received power between {_FLOOR_DB} dBm and tx_dbm",
        "gain": "a positive linear power gain, not dB",
        "gain_db": f"a gain from {_FLOOR_DB} to {_CEILING_DB} dB",
        "path_loss_db": f"a loss from 0 to {-_FLOOR_DB} dB",
    }
    return f'check the column and quantity = "{quantity}", which means {expected[quantity]}'
