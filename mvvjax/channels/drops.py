"""Random places for users, as the path losses that they give."""

from typing import NamedTuple

import numpy as np


class UniformLoss(NamedTuple):
    low_db: float
    high_db: float

    def quantile_db(self, share: np.ndarray) -> np.ndarray:
        return self.low_db + share * (self.high_db - self.low_db)


class Ring(NamedTuple):
    """Users are uniform over its area, and the loss follows the log-distance law from 1 m on."""

    inner_m: float
    outer_m: float
    loss_at_1m_db: float
    exponent: float

    def quantile_db(self, share: np.ndarray) -> np.ndarray:
        squared_m2 = self.inner_m**2 + share * (self.outer_m**2 - self.inner_m**2)
        return self.loss_at_1m_db + 5 * self.exponent * np.log10(np.maximum(squared_m2, 1))


class Drop(NamedTuple):
    place: UniformLoss | Ring
    shadowing_db: float  # the standard deviation of log-normal shadowing

    def losses_db(self, uniform: np.ndarray) -> np.ndarray:
        """From two numbers in [0, 1) for each user, along the last axis."""
        from scipy.special import ndtri

        return self.place.quantile_db(uniform[..., 0]) + self.shadowing_db * ndtri(np.maximum(uniform[..., 1], 2**-54))
