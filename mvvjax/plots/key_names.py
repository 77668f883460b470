"""A sweep's keys in words and units, for axes and titles."""

from typing import Any, NamedTuple

from mvvjax.io.text import value_text
from mvvjax.plots.style import plain_text


class _Name(NamedTuple):
    words: str
    unit: str = ""
    scale: float = 1  # from the key's unit to that one


_NAMES = {
    "video.cameras": _Name("Cameras V"),
    "video.subdivisions": _Name("Steps between cameras Q"),
    "video.rate_bps": _Name("Rate of a view", "Mbit/s", 1e-6),
    "link.bandwidth_hz": _Name("Bandwidth", "MHz", 1e-6),
    "link.slot_s": _Name("Slot length", "ms", 1e3),
    "link.noise_w": _Name("Noise power", "fW", 1e15),
    "link.snr_gap_db": _Name("SNR gap", "dB"),
    "link.max_spectral_efficiency": _Name("Highest MCS", "bit/s/Hz"),
    "link.on_air_w": _Name("Power on the air", "W"),
    "channel.gains": _Name("Levels of the gain"),
    "channel.states": _Name("Joint channel states"),
    "channel.samples": _Name("Sampled channel states"),
    "channel.seed": _Name("Seed of the channel's sample"),
    "channel.levels": _Name("Levels for each trace"),
    "channel.k_factor": _Name("Rician K factor"),
    "channel.k_factor_db": _Name("Rician K factor", "dB"),
    "users.count": _Name("Users K"),
    "users.zipf": _Name("Zipf exponent γ"),
    "users.max_distance": _Name("Synthesis distance Δ", "cameras"),
    "energy.server_synthesis_j": _Name("Server's synthesis energy", "mJ", 1e3),
    "energy.user_synthesis_j": _Name("User's synthesis energy", "mJ", 1e3),
    "energy.user_weight": _Name("Weight of a user's energy"),
    "energy.unserved_j": _Name("Cost of an unserved user", "mJ", 1e3),
    "utility.unserved": _Name("Utility of an unserved user"),
    "budget.server_j": _Name("Server's budget", "mJ", 1e3),
    "budget.user_j": _Name("User's budget", "mJ", 1e3),
    "solver.seed": _Name("Seed of the restarts"),
    "solver.stage_steps": _Name("Steps in a stage"),
    "solver.dc_states": _Name("States that steer the DC loop"),
    "solver.price_step": _Name("Step size of the multipliers"),
    "solver.steps_per_look": _Name("Steps between looks at the channel"),
    "solver.restart_bias": _Name("Bias of the last restart"),
    "drop.radius_m": _Name("Distance from the transmitter", "m"),
    "drop.loss_at_1m_db": _Name("Path loss at 1 m", "dB"),
    "drop.carrier_ghz": _Name("Carrier frequency", "GHz"),
    "drop.exponent": _Name("Path-loss exponent"),
}
# Any other key is named by its own words, and its ending gives the unit.
_UNITS = {"db": "dB", "dbm": "dBm", "w": "W", "s": "s", "m": "m"}


def _name_of(key: str) -> _Name:
    if (key := key.removeprefix("sweep.")) in _NAMES:
        return _NAMES[key]
    words = key.split(".", 1)[-1].replace(".", " ").split("_")
    unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else ""
    return _Name(" ".join(words).capitalize(), unit)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def axis_words(key: str) -> str:
    words, unit, _ = _name_of(key)
    return f"{words} ({unit})" if unit else words


def axis_label(key: str) -> str:
    return short_label(axis_words(key), 50)


def in_units(key: str, value: Any) -> Any:
    """A value in the unit of its `axis_label`."""
    if isinstance(value, list):
        return [in_units(key, each) for each in value]
    if not is_number(value) or (scale := _name_of(key).scale) == 1:
        return value
    scaled = float(f"{value * scale:.12g}")
    return int(scaled) if scaled.is_integer() else scaled


def setting_label(key: str, value: Any) -> str:
    words, unit, _ = _name_of(key)
    return short_label(f"{words}: {value_label(in_units(key, value))} {unit}".strip(), 60)


def value_label(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else value_text(value).replace('"', "")


def short_label(text: str, width: int) -> str:
    return plain_text(text if len(text) <= width else f"{text[: width - 3]}...")
