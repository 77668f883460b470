"""Values that are valid but look as if they were meant in another unit, and plans that no modem could send."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from mvvjax.model.scenario import Scenario, link_in


class _Usual(NamedTuple):
    key: str
    least: float
    most: float
    unit: str
    if_low: str = ""
    if_high: str = ""


_USUAL = (
    _Usual("video.rate_bps", 2e4, np.inf, "bit/s", if_low="Mbit/s, write {0:g}e6"),
    _Usual("link.bandwidth_hz", 5e3, np.inf, "Hz", if_low="MHz, write {0:g}e6"),
    _Usual("link.slot_s", 0, 2, "s", if_high="ms, write {0:g}e-3"),
    _Usual(
        "link.noise_w",
        0,
        2,
        "W",
        if_high="a noise figure, use link.noise_figure_db; for -{0:g} dBm, write {negative_dbm_w:.3g}",
    ),
    _Usual("link.peak_power_dbm", -np.inf, 60, "dBm", if_high="watts, use link.peak_power_w"),
    _Usual("link.peak_power_w", 0, 200, "W", if_high="mW, write {0:g}e-3"),
    _Usual("link.max_spectral_efficiency", 0, 15, "bit/s/Hz", if_high="{0:g}-QAM, write its bits times its code rate"),
    _Usual("energy.server_synthesis_j", 0, 0.5, "J per slot", if_high="mJ, write {0:g}e-3"),
    _Usual("energy.user_synthesis_j", 0, 0.5, "J per slot", if_high="mJ, write {0:g}e-3"),
)
# With thermal noise, a mean gain above this would be no radio link.
_MOST_GAIN = 0.1
# Of 256-QAM at its highest code rate, in bit/s/Hz.
_USUAL_HIGHEST_MCS = 7.4


def unit_remarks(scenario: Scenario) -> list[str]:
    return [*(remark for usual in _USUAL for remark in _outside(usual, scenario)), *_on_gains(scenario)]


def _outside(usual: _Usual, scenario: Scenario) -> Iterator[str]:
    given: Any = getattr(scenario, usual.key.split(".")[1])
    extreme = np.min if usual.if_low else np.max
    if given is not None and np.isfinite(value := float(extreme(given))) and not usual.least <= value <= usual.most:
        advice = (usual.if_low if value < usual.least else usual.if_high).format(
            value, negative_dbm_w=10 ** (-value / 10 - 3)
        )
        yield f"{usual.key} is read as {value:g} {usual.unit}. If you meant {advice}."


def fixed_noise_remarks(scenario: Scenario, changed_keys: Collection[str]) -> list[str]:
    """`changed_keys` are those that a sweep varies, or that an override sets."""
    changed = {str(key).strip().lower() for key in changed_keys} & {"link.bandwidth_hz", "link.noise_w"}
    if scenario.noise_w is not None and changed == {"link.bandwidth_hz"}:
        return [
            "link.bandwidth_hz changes, and link.noise_w stays fixed. For noise that follows the bandwidth, give "
            "link.noise_figure_db in its place."
        ]
    return []


def modem_remarks(scenario: Scenario, on_air: list[dict[str, float]]) -> Iterator[str]:
    highest = max((each["highest_bps_per_hz"] for each in on_air), default=0)
    if highest > _USUAL_HIGHEST_MCS and not link_in(scenario).limit.caps_rate:
        yield (
            f"The plan needs up to {highest:.3g} bit/s/Hz, and 256-QAM gives {_USUAL_HIGHEST_MCS}. For one that a "
            'modem can send, set link.max_spectral_efficiency and link.group_rate = "worst-user".'
        )


def _on_gains(scenario: Scenario) -> Iterator[str]:
    """A model in normalised units sets its own noise, and its gains can be anything."""
    gain = float((scenario.channel.probabilities @ scenario.channel.gains).max())
    if gain > _MOST_GAIN and (scenario.noise_w is None or scenario.noise_w < 1e-6):
        advice = f"If you meant a loss of {gain:.4g} dB, write" if gain > 20 else "If path loss is missing, set"
        yield f"A user's mean channel gain is {gain:.4g}, read as a linear power gain. {advice} channel.path_loss_db."
