"""What a log's numbers can mean, and which of them no channel gives."""

from typing import NamedTuple

import numpy as np

from mvvjax.io.traces.log_column import Column
from mvvjax.io.traces.name_words import names_a_power
from mvvjax.model.errors import InputError

# No receiver reports values this far out: they are marks, such as -200, -999 or 32767.
_FLOOR_DB, _MOST_SNR_DB = -200, 90
# Fading that is normalised to a mean of 1 can lie above 0 dB, but not this far.
_CEILING_DB, _CEILING_GAIN = 30, 999
# A column of dB that never leaves this range around 0 holds linear values.
_LINEAR_BELOW = 1e-3
# A few readings that stand this far above the rest are no fading: at most this many values, in this share of the rows.
_SPIKE_DB, _SPIKE_VALUES, _SPIKE_SHARE = 20, 3, 0.05
# With fewer other readings, the gap must also be wider than their own range.
_FEW_READINGS = 20
_LISTED = 4


class Quantity(NamedTuple):
    meaning: str
    unit: str = ""
    is_linear: bool = False
    needs: tuple[str, ...] = ()


QUANTITIES = {
    "rx_dbm": Quantity("a received power in dBm", " dBm", needs=("tx_dbm",)),
    "rx_w": Quantity("a received power in watts", " W", is_linear=True, needs=("tx_dbm",)),
    "snr_db": Quantity("a signal-to-noise ratio in dB", " dB", needs=("tx_dbm", "noise_dbm")),
    "gain": Quantity("a linear power gain, not dB", is_linear=True),
    "gain_db": Quantity("a gain in dB, from which the transmit power is already taken out", " dB"),
    "path_loss_db": Quantity("a path loss in dB", " dB"),
}


class Reading(NamedTuple):
    """How a column is read."""

    quantity: str
    tx_dbm: float = 0.0
    noise_dbm: float = 0.0

    def gains(self, values: np.ndarray) -> np.ndarray:
        if QUANTITIES[self.quantity].is_linear:
            return values / (10 ** (self.tx_dbm / 10 - 3) if self.quantity == "rx_w" else 1)
        gain_db = -values if self.quantity == "path_loss_db" else values + self.noise_dbm - self.tx_dbm
        return 10 ** (gain_db / 10)

    def is_impossible(self, values: np.ndarray) -> np.ndarray:
        if QUANTITIES[self.quantity].is_linear:
            return (values < 0) | (self.gains(values) >= (1 if self.quantity == "rx_w" else _CEILING_GAIN))
        if self.quantity == "path_loss_db":
            return (values < 0) | (values >= -_FLOOR_DB)
        if self.quantity == "snr_db":
            return abs(values) > _MOST_SNR_DB
        return (values <= _FLOOR_DB) | (values > (self.tx_dbm if self.quantity == "rx_dbm" else _CEILING_DB))

    def spikes(self, values: np.ndarray) -> np.ndarray:
        """Which values stand far above all the others."""
        gains = self.gains(values)
        levels, counts = np.unique(gains[gains > 0], return_counts=True)
        levels_db, rows = 10 * np.log10(levels), counts.sum()
        for first in range(max(len(levels) - _SPIKE_VALUES, 1), len(levels)):
            above, gap_db = counts[first:].sum(), levels_db[first] - levels_db[first - 1]
            is_clear = rows - above >= _FEW_READINGS or gap_db > levels_db[first - 1] - levels_db[0]
            if (
                gap_db >= _SPIKE_DB - 1e-9
                and is_clear
                and rows > 2
                and above <= max(_SPIKE_SHARE * rows, 1 + (rows > 5))
            ):
                return gains >= levels[first]
        return np.zeros(len(values), bool)


def check_quantity(column: Column, name: str | int, reading: Reading, marks: list[float] | None) -> None:
    """Refuses values that no channel gives, since they would pass for very strong or very weak readings."""
    quantity, kind = reading.quantity, QUANTITIES[reading.quantity]
    values, counts = np.unique(column.values[~np.isnan(column.values)], return_counts=True)
    is_suspect, nonzero = reading.is_impossible(values), values[values != 0]
    others = values[~is_suspect]
    is_linear = not kind.is_linear and nonzero.size and ((nonzero > 0) & (nonzero < _LINEAR_BELOW)).mean() > 0.5
    is_ratio = quantity == "rx_dbm" and (nonzero > 0).sum() > max(nonzero.size / 2, 1)
    is_power = quantity == "snr_db" and np.nanmedian(column.values) < -50 and len(values) > 1
    if is_linear or is_ratio or is_power or is_suspect.sum() > _LISTED or (len(values) > 1 and not others.any()):
        found = ", ".join(f"{value:.6g}" for value in (values[is_suspect] if is_suspect.any() else values)[:_LISTED])
        raise InputError(f"column {name!r} has values such as {found}; {_quantity_hint(quantity, column.values)}")
    is_amid = quantity == "snr_db" or quantity == "gain_db" and (others < 0).any() and (others > 0).any()
    if not is_amid and (marks is None or marks and not kind.is_linear):
        is_suspect |= values == 0
    if not is_suspect.any():
        return
    found = ", ".join(f"{value:.12g}" for value in values[is_suspect])
    where = f"column {name!r} has {found}{kind.unit} in {counts[is_suspect].sum()} of its {len(column.values)} rows"
    if is_suspect.all():
        raise InputError(f"{where}, and nothing else; {_quantity_hint(quantity, column.values)}")
    outage = " (if 0 is an outage, write missing = [])" * bool(kind.is_linear and 0 in values[is_suspect])
    setting = _setting(marks, values[is_suspect])
    raise InputError(f"{where}, which looks like a mark for no reading{outage}; declare it with {setting}")


def check_spikes(column: Column, name: str | int, reading: Reading, marks: list[float] | None) -> None:
    if (is_spike := reading.spikes(column.values)).any():
        first, unit = is_spike.argmax(), QUANTITIES[reading.quantity].unit
        gains = reading.gains(column.values)
        gap_db = 10 * np.log10(gains[first] / np.nanmax(gains[~is_spike]))
        raise InputError(
            f"line {column.lines[first]}: {column.values[first]:.12g}{unit} in column {name!r} is {gap_db:.0f} dB "
            f"stronger than the other readings; if it is real, set keep_outliers = true, and if not, "
            f"{_setting(marks, np.unique(column.values[is_spike]))}"
        )


def name_remarks(column: Column, quantity: str) -> list[str]:
    if quantity.startswith("gain") and names_a_power(column.name):
        return [f'its name suggests a received power, which is "rx_dbm" or "rx_w" with tx_dbm, and not "{quantity}"']
    return []


def _setting(declared: list[float] | None, found: np.ndarray) -> str:
    marks = [f"{mark:.12g}" for mark in (*(declared or ()), *found) if np.isfinite(mark)]
    return f"missing = {marks[0] if len(marks) == 1 else '[' + ', '.join(marks) + ']'}"


def _quantity_hint(quantity: str, values: np.ndarray) -> str:
    """Lists every quantity that the numbers could be, since only their owner knows which."""
    typical = np.nanmedian(values[values != 0]) if np.nan_to_num(values).any() else 0
    could_be = {
        "rx_dbm": _FLOOR_DB < typical < -1,
        "rx_w": 0 < typical < _LINEAR_BELOW,
        "snr_db": _LINEAR_BELOW <= abs(typical) < 50,
        "gain": 0 < typical < _CEILING_DB,
        "gain_db": _FLOOR_DB < typical < 0,
        "path_loss_db": _CEILING_DB <= typical < -_FLOOR_DB,
    }
    options = [
        f'"{name}" for {QUANTITIES[name].meaning}' for name, fits in could_be.items() if fits and name != quantity
    ]
    advice = f"; there is {', and '.join(options)}" if options else ""
    return f'check the column, and quantity = "{quantity}", which means {QUANTITIES[quantity].meaning}{advice}'
