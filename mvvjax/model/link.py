"""What an allocation needs to know of the radio link."""

from typing import Any, NamedTuple

import numpy as np

from mvvjax.model import checks
from mvvjax.model.arrays import is_traced
from mvvjax.model.scenario import Scenario
from mvvjax.model.shapes import PerState, Scalar, StateByUser

# Boltzmann's constant times 300 K, as in the paper.
THERMAL_NOISE_W_PER_HZ = 1.38e-23 * 300
# Covers the rounding of a float32 bound.
_PEAK_MARGIN = 1e-5


class Link(NamedTuple):
    gains: StateByUser
    probabilities: PerState
    rate_bps: Scalar
    bandwidth_hz: Scalar
    slot_s: Scalar
    noise_w: Scalar  # times the SNR gap
    peak_power_w: Scalar | None = None

    @property
    def most_transmit_j(self) -> Scalar | float:
        """The peak power in every slot. A selection with a higher lower bound has no allocation."""
        if self.peak_power_w is None:
            return np.inf
        return self.peak_power_w * self.slot_s * self.probabilities.sum() * (1 + _PEAK_MARGIN)


def noise_or_thermal_w(noise_w: Any, bandwidth_hz: Scalar) -> Any:
    return THERMAL_NOISE_W_PER_HZ * bandwidth_hz if noise_w is None else noise_w


def checked_link(
    gains: StateByUser,
    probabilities: Any,
    rate_bps: Any,
    bandwidth_hz: Any,
    slot_s: Any,
    noise_w: Any,
    peak_power_w: Any = None,
    snr_gap_db: Any = None,
) -> Link:
    bandwidth_hz = checks.amount("bandwidth_hz", bandwidth_hz, positive=True)
    link = Link(
        gains,
        checks.distribution("probabilities", probabilities, len(gains), checks.DIFFERENCED_SUM_TOLERANCE),
        checks.amount("rate_bps", rate_bps, positive=True),
        bandwidth_hz,
        checks.amount("slot_s", slot_s, positive=True),
        checks.amount("noise_w", noise_or_thermal_w(noise_w, bandwidth_hz), positive=True),
    )
    return _for_radio(link, checks.peak_power("peak_power_w", peak_power_w), checks.snr_gap("snr_gap_db", snr_gap_db))


def link_of(scenario: Scenario) -> Link:
    channel, noise_w = scenario.channel, noise_or_thermal_w(scenario.noise_w, scenario.bandwidth_hz)
    link = Link(
        channel.gains, channel.probabilities, scenario.rate_bps, scenario.bandwidth_hz, scenario.slot_s, noise_w
    )
    return _for_radio(link, scenario.peak_power_w, scenario.snr_gap_db)


def _for_radio(link: Link, peak_power_w: Scalar | None, snr_gap_db: Scalar | None) -> Link:
    if snr_gap_db is not None:
        link = link._replace(noise_w=link.noise_w * 10 ** (snr_gap_db / 10))
    has_peak = peak_power_w is not None and (is_traced(peak_power_w) or peak_power_w < np.inf)
    return link._replace(peak_power_w=peak_power_w) if has_peak else link
