"""The radio in physical units. A new one is a subclass, which overrides any of the three members below."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from mvvjax.jaxtools.arrays import pytree
from mvvjax.radio.limit import PowerLimit
from mvvjax.radio.peak import Peak
from mvvjax.shapes import Scalar, StateByUser


@pytree
@dataclass(frozen=True, eq=False)
class Radio:
    """The paper's: every user decodes at its own capacity."""

    bandwidth_hz: Scalar
    noise_w: Scalar  # times the SNR gap
    peak_power_w: Scalar | None
    _: KW_ONLY
    amplifier_efficiency: Scalar | None = None
    on_air_w: Scalar | None = None  # drawn while any view is sent, whatever its power

    is_worst_user: ClassVar[bool] = False  # whether a view goes at the rate of its weakest user in each state

    @property
    def nats_per_bps(self) -> Scalar:
        """The capacity, in nats for each use of the channel, that one bit/s of video takes."""
        return math.log(2) / self.bandwidth_hz

    @property
    def efficiency(self) -> Scalar | float:
        """The radiated power over the power that the amplifier draws."""
        return 1.0 if self.amplifier_efficiency is None else self.amplifier_efficiency

    def limit_w(self, gains: StateByUser) -> PowerLimit:
        """On the radiated power. A state's limit can depend on that state's gains alone, as a scheduler knows them."""
        return PowerLimit() if self.peak_power_w is None else Peak(self.peak_power_w)
