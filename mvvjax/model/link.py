"""What an allocation needs to know of the radio link."""

from typing import NamedTuple

from mvvjax.model.arrays import Array
from mvvjax.model.scenario import Scenario

# Boltzmann's constant times 300 K, as in the paper.
THERMAL_NOISE_W_PER_HZ = 1.38e-23 * 300


class Link(NamedTuple):
    gains: Array  # [S, K]
    probabilities: Array  # [S]
    rate_bps: Array
    bandwidth_hz: Array
    slot_s: Array
    noise_w: Array


def noise_or_thermal_w(noise_w: Array, bandwidth_hz: Array) -> Array:
    return THERMAL_NOISE_W_PER_HZ * bandwidth_hz if noise_w is None else noise_w


def link_of(scenario: Scenario) -> Link:
    channel = scenario.channel
    noise_w = noise_or_thermal_w(scenario.noise_w, scenario.bandwidth_hz)
    return Link(
        channel.gains, channel.probabilities, scenario.rate_bps, scenario.bandwidth_hz, scenario.slot_s, noise_w
    )
