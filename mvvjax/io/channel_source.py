"""A channel together with the law behind it, which gives both its sample and the slots of a replay."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from mvvjax.model.channel import Channel

# A replay never meets the slots that were solved on, even with the same seed.
SAMPLE_STREAM, REPLAY_STREAM = 0, 1


def random_stream(seed: int, stream: int) -> np.random.RandomState:
    # Unlike Generator, RandomState promises the same numbers in every NumPy version, so saved results keep matching.
    return np.random.RandomState(np.random.PCG64([seed, stream]))


class Law(Protocol):
    def draw(self, random: np.random.RandomState, count: int) -> np.ndarray:
        """Gains [count, K] of independent slots. A longer draw starts with the shorter one."""


@dataclass(frozen=True, eq=False)
class IndependentLevels:
    """Each user's own levels and their probabilities."""

    levels: Sequence[np.ndarray]
    probabilities: Sequence[np.ndarray]

    def draw(self, random: np.random.RandomState, count: int) -> np.ndarray:
        uniform = random.random_sample((count, len(self.levels)))
        users = zip(self.levels, self.probabilities, uniform.T, strict=True)
        return np.stack([levels[_outcomes(odds, own)] for levels, odds, own in users], axis=1)


@dataclass(frozen=True, eq=False)
class JointStates:
    gains: np.ndarray  # [S, K]
    probabilities: np.ndarray  # [S]

    def draw(self, random: np.random.RandomState, count: int) -> np.ndarray:
        return self.gains[_outcomes(self.probabilities, random.random_sample(count))]


@dataclass(frozen=True, eq=False)
class Fading:
    """Rician power gains of mean 1, independent between users. A K factor of 0 is Rayleigh fading."""

    k_factor: np.ndarray  # [K], the direct path's power over the scattered power

    def draw(self, random: np.random.RandomState, count: int) -> np.ndarray:
        scattered = random.standard_normal((count, len(self.k_factor), 2)) * np.sqrt(0.5)
        return ((scattered[..., 0] + np.sqrt(self.k_factor)) ** 2 + scattered[..., 1] ** 2) / (self.k_factor + 1)


def _outcomes(probabilities: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    edges = np.cumsum(probabilities)
    return np.searchsorted(edges[:-1], uniform * edges[-1], side="right")


@dataclass(frozen=True, eq=False)
class ChannelSource:
    """`channel` is what a solver sees, and `notes` are lines about it for a report. The other fields are private."""

    channel: Channel
    notes: tuple[str, ...]
    law: Law
    path_gain: np.ndarray  # [K]
    recordings: tuple[np.ndarray, ...] = ()  # each user's measured gains, in order
    files: tuple[Path, ...] = ()  # what was read, which no output may replace

    def slots(self, block: int, seed: int = 0) -> Iterator[np.ndarray]:
        """Endless gains, [block, K] at a time: fresh draws, or the traces in order, each starting over at its end."""
        random = random_stream(seed, REPLAY_STREAM)
        for first in itertools.count(0, block):
            if self.recordings:
                slots = np.arange(first, first + block)
                yield self.path_gain * np.stack([own[slots % len(own)] for own in self.recordings], axis=1)
            else:
                yield self.path_gain * self.law.draw(random, block)
