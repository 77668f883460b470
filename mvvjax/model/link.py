"""What an allocation needs to know of the radio link."""

from typing import Any, NamedTuple

from mvvjax.model import checks
from mvvjax.model.scenario import Scenario
from mvvjax.model.shapes import PerState, Scalar, StateByUser

# Boltzmann's constant times 300 K, as in the paper.
THERMAL_NOISE_W_PER_HZ = 1.38e-23 * 300


class Link(NamedTuple):
    gains: StateByUser
    probabilities: PerState
    rate_bps: Scalar
    bandwidth_hz: Scalar
    slot_s: Scalar
    noise_w: Scalar


def noise_or_thermal_w(noise_w: Any, bandwidth_hz: Scalar) -> Any:
    return THERMAL_NOISE_W_PER_HZ * bandwidth_hz if noise_w is None else noise_w


def checked_link(
    gains: StateByUser, probabilities: Any, rate_bps: Any, bandwidth_hz: Any, slot_s: Any, noise_w: Any
) -> Link:
    bandwidth_hz = checks.amount("bandwidth_hz", bandwidth_hz, positive=True)
    return Link(
        gains,
        checks.distribution("probabilities", probabilities, len(gains), checks.DIFFERENCED_SUM_TOLERANCE),
        checks.amount("rate_bps", rate_bps, positive=True),
        bandwidth_hz,
        checks.amount("slot_s", slot_s, positive=True),
        checks.amount("noise_w", noise_or_thermal_w(noise_w, bandwidth_hz), positive=True),
    )


def link_of(scenario: Scenario) -> Link:
    channel = scenario.channel
    noise_w = noise_or_thermal_w(scenario.noise_w, scenario.bandwidth_hz)
    return Link(
        channel.gains, channel.probabilities, scenario.rate_bps, scenario.bandwidth_hz, scenario.slot_s, noise_w
    )
