"""What a log's numbers can mean, and which of them no channel gives."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mvvjax.channels.spikes import spikes
from mvvjax.io.traces.log_column import Column
from mvvjax.io.traces.name_words import names_a_linear_value, names_a_power, names_decibels
from mvvjax.model.errors import InputError

# No receiver reports values this far out: they are marks, such as -200, -999 or 32767.
_FLOOR_DB, _MOST_SNR_DB = -200, 90
# Fading that is normalised to a mean of 1 can lie above 0 dB, but not this far.
_CEILING_DB, _CEILING_GAIN = 30, 999
# A column of dB that never leaves this range around 0 holds linear values.
_LINEAR_BELOW = 1e-3
# The deepest of many Rayleigh fades lies this far under the next in one log of a thousand.
_FADE_GAP_DB = 30
# A value piles up if it is so many times as common as any within so many dB. At most so many values are looked at.
_PILE, _NEAR_DB, _MOST_PILES = 3, 2, 1000
# Rayleigh fading has a mean of 1.44 medians. In dB, its mean is under its median.
_LINEAR_SKEW = 1.25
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
    "snr_linear": Quantity("a linear signal-to-noise ratio, not dB", is_linear=True, needs=("tx_dbm", "noise_dbm")),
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
        if self.quantity == "rx_w":
            return values / 10 ** (self.tx_dbm / 10 - 3)
        if QUANTITIES[self.quantity].is_linear:
            return values * 10 ** ((self.noise_dbm - self.tx_dbm) / 10)
        gain_db = -values if self.quantity == "path_loss_db" else values + self.noise_dbm - self.tx_dbm
        return 10 ** (gain_db / 10)

    def is_impossible(self, values: np.ndarray) -> np.ndarray:
        if QUANTITIES[self.quantity].is_linear:
            return (values < 0) | (self.gains(values) >= (_CEILING_GAIN if self.quantity == "gain" else 1))
        if self.quantity == "path_loss_db":
            return (values < 0) | _is_under_the_floor(-values)
        if self.quantity == "snr_db":
            return abs(values) > _MOST_SNR_DB
        return _is_under_the_floor(values) | (values > (self.tx_dbm if self.quantity == "rx_dbm" else _CEILING_DB))


def _is_under_the_floor(values_db: np.ndarray) -> np.ndarray:
    """Deep fades that run on from the readings above them, as a ray tracer's do, are no marks."""
    if not (is_under := values_db <= _FLOOR_DB).any():
        return is_under
    levels, counts = np.unique(values_db[~np.isnan(values_db)], return_counts=True)
    gaps_db = np.append(np.diff(levels), np.inf)
    deepest_db = levels[(levels <= _FLOOR_DB) & (gaps_db > _FADE_GAP_DB)].max(initial=-np.inf)
    repeated = levels[(levels <= _FLOOR_DB) & (counts > _PILE)]
    piled = [level for level in repeated[-_MOST_PILES:] if _is_piled(level, levels, counts)]
    return (values_db <= deepest_db) | np.isin(values_db, piled)


def _is_piled(level_db: float, levels_db: np.ndarray, counts: np.ndarray) -> bool:
    """Whether it is far more common than any value near it."""
    near = counts[(abs(levels_db - level_db) <= _NEAR_DB) & (levels_db != level_db)]
    return counts[levels_db == level_db].sum() > _PILE * (near.max(initial=0) + 1)


def _is_zero_idle(levels_db: np.ndarray, counts: np.ndarray) -> bool:
    """Where 0 dB could be a reading, it is a mark if it piles up beside the others, or lies far from them all."""
    others, own_counts = levels_db[levels_db != 0], counts[levels_db != 0]
    if len(others) in (0, len(levels_db)):
        return not len(others)
    is_aside = np.average(abs(others), weights=own_counts) > 2 * _NEAR_DB
    return is_aside and _is_piled(0, levels_db, counts) or abs(others).min() > _FADE_GAP_DB / 2


def check_quantity(column: Column, name: str | int, reading: Reading, marks: list[float] | None) -> None:
    """Refuses values that no channel gives, since they would pass for very strong or very weak readings."""
    quantity, kind = reading.quantity, QUANTITIES[reading.quantity]
    values, counts = np.unique(column.values[~np.isnan(column.values)], return_counts=True)
    is_suspect, nonzero = np.isin(values, column.values[reading.is_impossible(column.values)]), values[values != 0]
    others = values[~is_suspect]
    is_linear = not kind.is_linear and nonzero.size and ((nonzero > 0) & (nonzero < _LINEAR_BELOW)).mean() > 0.5
    if not kind.is_linear and names_a_linear_value(column.name) and values[0] >= 0 and quantity != "path_loss_db":
        raise InputError(f"column {name!r} is named as a linear value; {_quantity_hint(quantity, column.values)}")
    is_ratio = quantity == "rx_dbm" and (nonzero > 0).sum() > max(nonzero.size / 2, 1)
    is_power = quantity == "snr_db" and np.nanmedian(column.values) < -50 and len(values) > 1
    if is_linear or is_ratio or is_power or is_suspect.sum() > _LISTED or (len(values) > 1 and not others.any()):
        found = ", ".join(f"{value:.6g}" for value in (values[is_suspect] if is_suspect.any() else values)[:_LISTED])
        raise InputError(f"column {name!r} has values such as {found}; {_quantity_hint(quantity, column.values)}")
    is_amid = quantity == "snr_db" or quantity == "gain_db" and (others < 0).any() and (others > 0).any()
    if is_amid:
        is_suspect |= (values == 0) & (marks is None and _is_zero_idle(values, counts))
    elif marks is None or marks and not kind.is_linear:
        is_suspect |= values == 0
    if not is_suspect.any():
        return
    found = ", ".join(f"{value:.12g}" for value in values[is_suspect])
    where = f"column {name!r} has {found}{kind.unit} in {counts[is_suspect].sum()} of its {len(column.values)} rows"
    if is_suspect.all():
        raise InputError(f"{where}, and nothing else; {_quantity_hint(quantity, column.values)}")
    real = "an outage" if kind.is_linear else "a reading"
    outage = f" (if 0 is {real}, write missing = [])" * bool((kind.is_linear or is_amid) and 0 in values[is_suspect])
    setting = _setting(marks, values[is_suspect])
    raise InputError(f"{where}, which looks like a mark for no reading{outage}; declare it with {setting}")


def check_spikes(column: Column, name: str | int, reading: Reading, marks: list[float] | None) -> None:
    if (is_spike := spikes(gains := reading.gains(column.values))).any():
        first, unit = is_spike.argmax(), QUANTITIES[reading.quantity].unit
        gap_db = 10 * np.log10(gains[first] / np.nanmax(gains[~is_spike]))
        raise InputError(
            f"line {column.lines[first]}: {column.values[first]:.12g}{unit} in column {name!r} is {gap_db:.0f} dB "
            f"stronger than the other readings; if it is real, set keep_outliers = true, and if not, "
            f"{_setting(marks, np.unique(column.values[is_spike]))}"
        )


def quantity_remarks(column: Column, quantity: str, marks: list[float] | None) -> Iterator[str]:
    values = column.values[~np.isnan(column.values)]
    if (zeros := np.count_nonzero(values == 0)) and QUANTITIES[quantity].is_linear:
        yield f"{zeros} of them outages"
    elif zeros and marks and _is_zero_idle(*np.unique(values, return_counts=True)):
        yield f"{zeros} of them exactly 0, which looks like a mark for no reading that `missing` lacks"
    if quantity.startswith("gain") and names_a_power(column.name):
        yield f'its name suggests a received power, which is "rx_dbm" or "rx_w" with tx_dbm, and not "{quantity}"'
    if quantity == "snr_linear" and names_decibels(column.name):
        yield 'its name suggests "snr_db", and not "snr_linear"'
    if quantity == "snr_db" and values.min() > 0 and not names_decibels(column.name):
        is_skewed = values.mean() > _LINEAR_SKEW * np.median(values)
        if is_skewed or column.is_beside_watts:
            sign = "has a long tail" if is_skewed else "stands beside a power in watts"
            yield f'it is positive and {sign}, like a linear ratio; if it is one, set quantity = "snr_linear"'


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
        "snr_linear": typical >= _LINEAR_BELOW,
        "gain": 0 < typical < _CEILING_DB,
        "gain_db": _FLOOR_DB < typical < 0,
        "path_loss_db": _CEILING_DB <= typical < -_FLOOR_DB,
    }
    options = [
        f'"{name}" for {QUANTITIES[name].meaning}' for name, fits in could_be.items() if fits and name != quantity
    ]
    advice = f"; there is {', and '.join(options)}" if options else ""
    return f'check the column, and quantity = "{quantity}", which means {QUANTITIES[quantity].meaning}{advice}'
