"""Random places for users, as the path losses that they give."""

from typing import NamedTuple

import numpy as np

from mvvjax.channels.tr38901 import Site


class UniformLoss(NamedTuple):
    low_db: float
    high_db: float

    def quantile_db(self, share: np.ndarray) -> np.ndarray:
        return self.low_db + share * (self.high_db - self.low_db)


class Ring(NamedTuple):
    """Users are uniform over its area."""

    inner_m: float
    outer_m: float

    def quantile_m2(self, share: np.ndarray) -> np.ndarray:
        """Of the squared distance."""
        return self.inner_m**2 + share * (self.outer_m**2 - self.inner_m**2)


class LogDistance(NamedTuple):
    """The law holds from 1 m on."""

    ring: Ring
    loss_at_1m_db: float
    exponent: float

    def quantile_db(self, share: np.ndarray) -> np.ndarray:
        return self.loss_at_1m_db + 5 * self.exponent * np.log10(np.maximum(self.ring.quantile_m2(share), 1))


class Drop(NamedTuple):
    place: UniformLoss | LogDistance
    shadowing_db: float  # the standard deviation of log-normal shadowing

    def losses_db(self, places: np.ndarray) -> np.ndarray:
        """From two numbers in [0, 1) for each user, along the last axis."""
        return self.place.quantile_db(places[..., 0]) + self.shadowing_db * _normal(places[..., 1])


class StandardDrop(NamedTuple):
    """By TR 38.901."""

    ring: Ring
    site: Site
    line_of_sight: bool | None  # None to draw it
    shadowing_db: float | None  # None for the model's own

    def losses_db(self, places: np.ndarray, sights: np.ndarray) -> np.ndarray:
        """Each has two numbers in [0, 1) for each user, along the last axis."""
        ground_m, model = np.sqrt(self.ring.quantile_m2(places[..., 0])), self.site.model
        is_clear = sights[..., 0] < (
            self.site.sight_chance(ground_m) if self.line_of_sight is None else self.line_of_sight
        )
        own_db = np.where(is_clear, model.clear.shadowing_db, model.blocked.shadowing_db)
        shadowing_db = own_db if self.shadowing_db is None else self.shadowing_db
        return self.site.loss_db(ground_m, is_clear, sights[..., 1]) + shadowing_db * _normal(places[..., 1])


def _normal(uniform: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(np.maximum(uniform, 2**-54))
