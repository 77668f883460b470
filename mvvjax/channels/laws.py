"""Random laws of the gains in one slot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mvvjax.jaxtools.arrays import namespace


class Random(Protocol):
    """The part of NumPy's `RandomState` that the laws use. A shape's second axis is the users'."""

    def random_sample(self, shape: tuple[int, ...], /) -> np.ndarray: ...

    def standard_normal(self, shape: tuple[int, ...], /) -> np.ndarray: ...


class Law(Protocol):
    def draw(self, random: Random, count: int) -> np.ndarray:
        """Gains of independent slots, with a row [K] for each subcarrier. A longer draw starts with the shorter."""


@dataclass(frozen=True, eq=False)
class IndependentLevels:
    """Each user's own levels and their probabilities."""

    levels: Sequence[np.ndarray]
    probabilities: Sequence[np.ndarray]

    def draw(self, random: Random, count: int) -> np.ndarray:
        uniform = random.random_sample((count, len(self.levels)))
        users = zip(self.levels, self.probabilities, uniform.T, strict=True)
        return np.stack([levels[_outcomes(chances, own)] for levels, chances, own in users], axis=1)


@dataclass(frozen=True, eq=False)
class JointStates:
    gains: np.ndarray  # [S, K], or [S, F, K] with F subcarriers in each slot
    probabilities: np.ndarray  # [S]

    def draw(self, random: Random, count: int) -> np.ndarray:
        slots = _outcomes(self.probabilities, random.random_sample((count, 1))[:, 0])
        return self.gains[slots].reshape(-1, self.gains.shape[-1])

    @property
    def subcarriers(self) -> int:
        return math.prod(self.gains.shape[1:-1])


@dataclass(frozen=True, eq=False)
class Fading:
    """Rician power gains of mean 1, independent between users. A K factor of 0 is Rayleigh fading."""

    k_factor: np.ndarray  # [K], the direct path's power over the scattered power

    def draw(self, random: Random, count: int) -> np.ndarray:
        return rician_gains(random.standard_normal((count, len(self.k_factor), 2)), self.k_factor)


def rician_gains(normals: Any, k_factor: Any) -> Any:
    """From [count, K, 2] standard normals, in NumPy or in compiled code."""
    scattered, k_factor = normals * np.sqrt(0.5), k_factor[None]
    return ((scattered[..., 0] + namespace(k_factor).sqrt(k_factor)) ** 2 + scattered[..., 1] ** 2) / (k_factor + 1)


def _outcomes(probabilities: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    edges = np.cumsum(probabilities)
    return np.searchsorted(edges[:-1], uniform * edges[-1], side="right")
