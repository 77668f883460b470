"""A radio on a table of channel states: all that an allocation or a bound needs to know of either.

Watts here are those that the station draws. `radiated_w` gives what a solution reports.
"""

import functools
from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from mvvjax.jaxtools.arrays import STATIC, is_traced, pytree
from mvvjax.radio import capacity
from mvvjax.radio.limit import PowerLimit
from mvvjax.radio.radio import Radio
from mvvjax.shapes import Floats, NumPyOrJax, OneOrPerUser, PerState, PerUser, Scalar, StateByUser, UserByState

# Covers the rounding of a float32 bound.
_MOST_ENERGY_MARGIN = 1e-5
# Covers the rounding of a mean over many states, in units of the floats' epsilon.
_REACH_MARGIN = 1e3


@pytree
@dataclass(frozen=True, eq=False)
class Link:
    gains: StateByUser
    probabilities: PerState
    slot_s: Scalar
    radio: Radio
    limit: PowerLimit
    is_peak_in_dbm: bool = field(default=False, metadata=STATIC)  # for messages, which speak as the user did

    @property
    def noise_w(self) -> Scalar:
        """The power that gives an SNR of 1 on a gain of 1."""
        return self.radio.noise_w / self.radio.efficiency

    @property
    def noise_j(self) -> Scalar:
        """That power for a whole slot."""
        return self.slot_s * self.noise_w

    @property
    def on_air_w(self) -> Scalar | None:
        return self.radio.on_air_w

    @property
    def is_ideal(self) -> bool:
        """Whether it is the paper's radio, but for a peak and for units. A view's energy then scales with its gains."""
        return self.on_air_w is None and not self.radio.is_worst_user

    @property
    def gain_per_w(self) -> UserByState:
        """The SNR that one watt gives."""
        return jnp.asarray(self.gains).T / self.noise_w if is_traced(self) else self._host_gain_per_w

    @functools.cached_property
    def _host_gain_per_w(self) -> UserByState:
        with np.errstate(over="ignore"):  # the result's status reports it
            return np.divide(self.gains.T, self.noise_w, order="C")

    @property
    def most_transmit_j(self) -> Scalar | float:
        """The highest power in every slot. A selection with a higher lower bound has no allocation."""
        if not self.limit.is_bounded:
            return np.inf
        most_w = self._with_on_air(self.limit.most_mean_power(self.probabilities))
        return most_w * self.slot_s * (1 + _MOST_ENERGY_MARGIN)

    @property
    def limit_keys(self) -> str:
        """Of a file: those that can make a rate too high."""
        keys = {
            f"link.peak_power_{'dbm' if self.is_peak_in_dbm else 'w'}": self.limit.on_power.is_bounded,
            "link.max_spectral_efficiency": self.limit.caps_rate,
        }
        return " and ".join(key for key, is_set in keys.items() if is_set)

    def on_air_in(self, unit_w: Scalar | float) -> Scalar | None:
        return None if self.on_air_w is None else self.on_air_w / unit_w

    def required_nats(self, rate_bps: Floats) -> Floats:
        return rate_bps * self.radio.nats_per_bps

    def radiated_w(self, power_w: Floats) -> Floats:
        return power_w * self.radio.efficiency

    def energy_j(self, time_s: Floats, radiated_w: Floats) -> Floats:
        """While a view is on the air."""
        return time_s * self._with_on_air(radiated_w / self.radio.efficiency)

    def _with_on_air(self, power_w: Floats) -> Floats:
        return power_w if self.on_air_w is None else power_w + self.on_air_w

    def decoding_gains(self, users: np.ndarray) -> Floats:
        """[S, users]: the gain that sets the rate of each of a view's users."""
        gains = self.gains[:, users]
        return np.broadcast_to(gains.min(axis=1, keepdims=True), gains.shape) if self.radio.is_worst_user else gains

    def rate_bps(self, radiated_w: Floats, gains: Floats) -> Floats:
        """While a view is on the air."""
        return self.limit.capped(capacity.nats_at(radiated_w, gains / self.radio.noise_w)) / self.radio.nats_per_bps

    def most_rate_bps(self) -> PerUser:
        """Each user's ergodic rate, with every slot to itself at the highest power."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.limit.most_nats(self.gain_per_w, self.probabilities) / self.radio.nats_per_bps

    @property
    def may_never_hear_together(self) -> bool:
        """Whether outages can leave a group without any rate, though each of its users has one alone."""
        return self.radio.is_worst_user and not ((self.gains > 0).all(axis=1) & (self.probabilities > 0)).any()

    def out_of_reach(self, rate_bps: OneOrPerUser) -> Bool[NumPyOrJax, " K"]:
        """The users whom no allocation can give this rate."""
        most_bps = self.most_rate_bps()
        return most_bps < rate_bps * (1 - _REACH_MARGIN * float(np.finfo(most_bps.dtype).eps))


def link_over(radio: Radio, gains: StateByUser, probabilities: PerState, slot_s: Scalar, is_peak_in_dbm: bool) -> Link:
    return Link(gains, probabilities, slot_s, radio, radio.limit_w(gains).times(1 / radio.efficiency), is_peak_in_dbm)
