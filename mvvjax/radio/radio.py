"""The radio in physical units. A new one is a subclass, which overrides any of the three members below."""

import math
from dataclasses import dataclass
from typing import ClassVar

from mvvjax.jaxtools.arrays import pytree
from mvvjax.radio.limit import PowerLimit
from mvvjax.radio.peak import Peak
from mvvjax.shapes import Scalar, StateByUser


@pytree
@dataclass(frozen=True, eq=False)
class Radio:
    """The paper's: every user decodes at its capacity, and all the power that is drawn is radiated."""

    bandwidth_hz: Scalar
    noise_w: Scalar  # times the SNR gap
    peak_power_w: Scalar | None

    limit_key: ClassVar[str] = "link.peak_power_w"  # what a note asks the user to raise

    @property
    def nats_per_bps(self) -> Scalar:
        """The capacity, in nats for each use of the channel, that one bit/s of video takes."""
        return math.log(2) / self.bandwidth_hz

    @property
    def efficiency(self) -> Scalar | float:
        """The radiated power over the power that is drawn, and that `transmit_j` counts."""
        return 1.0

    def limit_w(self, gains: StateByUser) -> PowerLimit:
        """On the radiated power. A state's limit can depend on that state's gains alone, as a scheduler knows them."""
        return PowerLimit() if self.peak_power_w is None else Peak(self.peak_power_w)
