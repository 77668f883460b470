"""The path loss, line of sight and shadowing of 3GPP TR 38.901, Tables 7.4.1-1 and 7.4.2-1, with no wall to pass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_LIGHT_M_PER_NS = 0.299792458
# Beyond the breakpoint, the ground's reflection makes the loss grow with the fourth power of the distance.
_FAR_DB_PER_DECADE = 40
CARRIERS_GHZ, STATION_HEIGHTS_M = (0.5, 100), (1.5, 150)


class _LossLaw(NamedTuple):
    at_1m_and_1ghz_db: float
    db_per_decade: float  # of the distance
    db_per_carrier_decade: float
    shadowing_db: float
    db_per_user_height_m: float = 0.0  # above 1.5 m

    def loss_db(self, distance_m: np.ndarray, site: "Site") -> np.ndarray:
        carrier_db = self.db_per_carrier_decade * np.log10(site.carrier_ghz)
        height_db = self.db_per_user_height_m * (site.user_height_m - 1.5)
        return self.at_1m_and_1ghz_db + self.db_per_decade * np.log10(distance_m) + carrier_db + height_db


class Model(NamedTuple):
    clear: _LossLaw  # with a line of sight
    blocked: _LossLaw
    sight_chance: Callable[[np.ndarray], np.ndarray]  # at a distance along the ground, for a user under 13 m
    station_height_m: float
    user_height_m: float = 1.5
    radii_m: tuple[float, float] = 10, 5000  # where it holds
    user_heights_m: tuple[float, float] = 1.5, 22.5
    has_breakpoint: bool = True
    has_rooftops: bool = False  # over which a high user sees farther, and off which its signal reflects


def _in_a_street(decay_m: float) -> Callable[[np.ndarray], np.ndarray]:
    def chance(ground_m: np.ndarray) -> np.ndarray:
        near = 18 / np.maximum(ground_m, 18)
        return near + (1 - near) * np.exp(-ground_m / decay_m)

    return chance


def _in_an_open_office(ground_m: np.ndarray) -> np.ndarray:
    return np.where(ground_m <= 49, np.exp((5 - ground_m) / 70.8), 0.54 * np.exp((49 - ground_m) / 211.7))


def _in_a_mixed_office(ground_m: np.ndarray) -> np.ndarray:
    return np.where(ground_m < 6.5, np.exp((1.2 - ground_m) / 4.7), 0.32 * np.exp((6.5 - ground_m) / 32.6))


_MICRO = Model(
    clear=_LossLaw(32.4, 21, 20, shadowing_db=4),
    blocked=_LossLaw(22.4, 35.3, 21.3, shadowing_db=7.82, db_per_user_height_m=-0.3),
    sight_chance=_in_a_street(decay_m=36),
    station_height_m=10,
)
_MACRO = Model(
    clear=_LossLaw(28, 22, 20, shadowing_db=4),
    blocked=_LossLaw(13.54, 39.08, 20, shadowing_db=6, db_per_user_height_m=-0.6),
    sight_chance=_in_a_street(decay_m=63),
    station_height_m=25,
    has_rooftops=True,
)
_OFFICE = Model(
    clear=_LossLaw(32.4, 17.3, 20, shadowing_db=3),
    blocked=_LossLaw(17.3, 38.3, 24.9, shadowing_db=8.03),
    sight_chance=_in_an_open_office,
    station_height_m=3,
    user_height_m=1,
    radii_m=(0, 150),
    user_heights_m=(0, 22.5),
    has_breakpoint=False,
)
MODELS = {
    "umi": _MICRO,
    "uma": _MACRO,
    "indoor": _OFFICE,
    "indoor-mixed": _OFFICE._replace(sight_chance=_in_a_mixed_office),
}


class Site(NamedTuple):
    model: Model
    carrier_ghz: float
    station_height_m: float
    user_height_m: float

    def sight_chance(self, ground_m: np.ndarray) -> np.ndarray:
        return np.minimum(self.model.sight_chance(ground_m) * (1 + self._rooftop_odds(ground_m)), 1)

    def loss_db(self, ground_m: np.ndarray, is_clear: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """Before shadowing. `uniform` is in [0, 1), and chooses what the signal reflects off."""
        model, rise_m = self.model, self.station_height_m - self.user_height_m
        distance_m = np.maximum(np.hypot(ground_m, rise_m), 1)
        clear_db = model.clear.loss_db(distance_m, self)
        if model.has_breakpoint:
            floor_m = self._reflecting_height_m(ground_m, uniform)
            heights_m2 = (self.station_height_m - floor_m) * (self.user_height_m - floor_m)
            breakpoint_m = np.hypot(4 * heights_m2 * self.carrier_ghz / _LIGHT_M_PER_NS, rise_m)
            beyond = np.maximum(distance_m / breakpoint_m, 1)
            clear_db += (_FAR_DB_PER_DECADE - model.clear.db_per_decade) * np.log10(beyond)
        return np.where(is_clear, clear_db, np.maximum(clear_db, model.blocked.loss_db(distance_m, self)))

    def _rooftop_odds(self, ground_m: np.ndarray) -> np.ndarray:
        """The report's C(d, h)."""
        height = (max(self.user_height_m - 13, 0) / 10) ** 1.5 * self.model.has_rooftops
        return height * (ground_m > 18) * 1.25 * (ground_m / 100) ** 3 * np.exp(-ground_m / 150)

    def _reflecting_height_m(self, ground_m: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """1 m, or with those odds any of the roofs at 12 m, 15 m and so on, up to 1.5 m under the user."""
        odds, roofs = self._rooftop_odds(ground_m), max((self.user_height_m - 10.5) // 3, 1)
        share = np.divide(uniform * (1 + odds), odds, out=np.ones_like(odds), where=uniform * (1 + odds) < odds)
        return np.where(share < 1, 12 + 3 * np.floor(share * roofs), 1)
