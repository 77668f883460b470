"""One user's measured channel: a column of a log, as linear power gains."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mvvjax.channels.spikes import spikes
from mvvjax.io.traces import log_cells
from mvvjax.io.traces.log_column import Column, read_column
from mvvjax.io.traces.log_filter import checked_where
from mvvjax.io.traces.log_source import read_log
from mvvjax.io.traces.quantities import QUANTITIES, Reading, check_quantity, check_spikes, quantity_remarks
from mvvjax.model import checks
from mvvjax.model.errors import InputError, check_choice
from mvvjax.model.printing import printed

_DBM_RANGES = {"tx_dbm": (-150, 150), "noise_dbm": (-200, -20)}
_WHY_NEEDED = {"tx_dbm": "the power that was sent", "noise_dbm": "the noise power that it was measured against"}


class _Fields(NamedTuple):
    readings: np.ndarray
    gains: np.ndarray
    quantity: str


@printed("quantity", "used", "skipped", "median", "interval_s", "readings", "gains", "remarks")
class Trace(_Fields):
    """A column of a log, in recorded order, with NaN where a row has no reading.

    It unpacks as `readings, gains, quantity`.

    Attributes:
        readings: As written, in the quantity's own unit.
        gains: As linear power gains.
        quantity: What the readings are.
        interval_s: The time from one row to the next, in seconds; None if each row is one slot.
        remarks: What a reader should know of how it was read.
    """

    interval_s: float | None = None
    remarks: tuple[str, ...] = ()

    @property
    def used(self) -> int:
        """How many rows have a reading."""
        return int(np.isfinite(self.readings).sum())

    @property
    def skipped(self) -> int:
        """How many rows have no reading."""
        return len(self.readings) - self.used

    @property
    def median(self) -> float:
        """The median reading, in the quantity's own unit."""
        return float(np.nanmedian(self.readings))

    def __str__(self) -> str:
        unit, (low, high) = QUANTITIES[self.quantity].unit, (np.nanmin(self.readings), np.nanmax(self.readings))
        counts = f"{self.used} readings used, {self.skipped} skipped"
        return "; ".join(
            [f"{counts}, median {self.median:.6g}{unit}, from {low:.6g} to {high:.6g}{unit}", *self.remarks]
        )


def read_trace(
    file: str | Path,
    column: str | int,
    quantity: str,
    *,
    tx_dbm: float | None = None,
    missing: Any = None,
    separator: str | None = None,
    where: Mapping[Any, Any] | None = None,
    interval_s: float | None = None,
    noise_dbm: float | None = None,
    keep_outliers: bool = False,
    sheet: str | int | None = None,
    member: str | None = None,
) -> Trace:
    """Reads one user's measured channel from a column of a log.

    Args:
        file: A table as text, as JSON or as .xlsx. It may be compressed, or in a zip or tar archive.
        column: The column's name, or its number from 1.
        quantity: What it holds: "rx_dbm", "rx_w", "snr_db", "snr_linear", "gain", "gain_db" or "path_loss_db".
        tx_dbm: The power that was sent, in dBm, for a received power or an SNR. For RSRP, that of one resource element.
        missing: The number or text, or a list of them, that marks a row with no reading.
        separator: The character between cells. By default it is detected.
        where: Chooses rows: for each other column's name or number, the value or values that it must have.
        interval_s: The time from one row to the next, in seconds, if that is not one slot.
        noise_dbm: The noise power in dBm, for an SNR.
        keep_outliers: Whether to accept a few readings that stand 20 dB or more above all the others.
        sheet: A workbook's sheet: its name, or its number from 1 among the visible sheets.
        member: Of an archive: the file's path in it, or the end of that path.

    Returns:
        The readings in recorded order, and the linear power gains that they give.

    Raises:
        InputError: For a file that cannot be read, a column that is not there, or values that no channel gives.
    """
    _check_settings(column, separator, keep_outliers, sheet, member)
    quantity = quantity.strip().lower() if isinstance(quantity, str) else quantity
    reading, filters = _reading(quantity, tx_dbm=tx_dbm, noise_dbm=noise_dbm), checked_where(where)
    interval_s = None if interval_s is None else float(checks.amount("interval_s", interval_s, positive=True))
    marks, texts = _declared(missing)
    log = read_log(checks.path("file", file), column if isinstance(column, str) else "", sheet, member)
    try:
        found = read_column(log, column, separator, filters, texts)
        found.values[np.isin(found.values, marks or [])] = np.nan
        if np.isnan(found.values).all():
            raise InputError(f"column {column!r} has no readings in its {len(found.values)} rows")
        _drop_cut_reading(found, reading)
        check_quantity(found, column, reading, marks)
        if not keep_outliers:
            check_spikes(found, column, reading, marks)
    except InputError as error:
        problem = str(error) if log.has_own_lines else re.sub(r"^line ", "entry ", str(error))
        raise InputError(f"{file}: {problem}") from None
    trace = Trace(found.values, reading.gains(found.values), quantity)
    trace.interval_s, trace.remarks = interval_s, (*quantity_remarks(found, quantity, marks), *found.remarks)
    return trace


def _check_settings(column: Any, separator: Any, keep_outliers: Any, sheet: Any, member: Any) -> None:
    for key, given in {"column": column, "sheet": 1 if sheet is None else sheet}.items():
        if not isinstance(given, str):
            if not isinstance(given, int) or isinstance(given, bool) or given < 1:
                raise InputError(f"{key}: must be a name, or a number from 1, not {given!r:.60}")
        elif not given.strip():
            raise InputError(f"{key}: is empty; give a name, or a number from 1")
    if member is not None and not (isinstance(member, str) and member.strip()):
        raise InputError(f"member: must be the path of a file in the archive, not {member!r:.60}")
    if separator is not None and not (isinstance(separator, str) and separator in log_cells.SEPARATORS):
        known = ", ".join(map(repr, log_cells.SEPARATORS))
        raise InputError(f"separator: must be one of {known}, not {separator!r:.60}")
    checks.written_flag("keep_outliers", keep_outliers)


def _reading(quantity: Any, **powers_dbm: Any) -> Reading:
    check_choice("quantity", quantity, QUANTITIES)
    needs, given = QUANTITIES[quantity].needs, {}
    for key, value in powers_dbm.items():
        if value is None and key in needs:
            raise InputError(
                f"{key}: missing; {QUANTITIES[quantity].meaning} gives a gain only with {_WHY_NEEDED[key]}"
            )
        if value is None:
            continue
        if key not in needs:
            owners = " or ".join(f'"{name}"' for name, each in QUANTITIES.items() if key in each.needs)
            raise InputError(f'{key}: goes with quantity = {owners}, not with "{quantity}"')
        dbm, (least, most) = checks.numbers(key, value), _DBM_RANGES[key]
        if dbm.ndim or not least <= dbm <= most:
            raise InputError(f"{key}: must be one number from {least} to {most}, not {value!r:.60}")
        given[key] = float(dbm)
    return Reading(quantity, **given)


def _declared(missing: Any) -> tuple[list[float] | None, list[str]]:
    """The marks as numbers, with NaN for a text that is none, and those texts."""
    if missing is None:
        return None, []
    marks, texts = [], []
    for entry in missing if isinstance(missing, list | tuple) else [missing]:
        if isinstance(entry, bool) or not isinstance(entry, str | int | float | np.number):
            raise InputError(f"missing: must be a number, a text or a list of them, not {entry!r:.60}")
        for text in _listed_in(str(entry)):
            value = log_cells.number(text)
            marks.append(np.nan if value is None else value)
            texts += [text] * (value is None)
    return marks, texts


def _listed_in(text: str) -> list[str]:
    """A text such as "-140, -141" stands for each of its parts too."""
    if log_cells.number(text) is not None:
        return [text]
    bare = text.strip(" []()")
    # Beside another separator, a comma is a decimal one.
    splits = (re.split(separator, bare) for separator in (r"[;|]", r",\s+", r",", r"(?<=\d)\s+(?=[-\u2212]?\d)"))
    parts = next((each for each in splits if len(each) > 1), [bare])
    return [text, *parts]


def _drop_cut_reading(column: Column, reading: Reading) -> None:
    """A logger that is stopped can leave -10 of -106."""
    values = column.values
    if column.may_be_cut and np.isfinite(values[:-1]).any():
        possible = np.where(reading.is_impossible(values), np.nan, values)
        if np.isnan(possible[-1]) and np.isfinite(possible).any() or spikes(reading.gains(possible))[-1]:
            values[-1] = np.nan
