"""A draw's random numbers. They depend only on the seed, the draw and the user, so points differ by settings, not luck.

NumPy promises that raw bits and `RandomState` stay the same in every version, and does not promise it of `Generator`.
"""

from collections.abc import Callable

import numpy as np

# What follows the draw's number in the key of each stream. Stored sweeps depend on these.
REQUESTS, PLACES, _FADING = (), (1,), (2,)
# The step of PCG64's own `jumped`, which leaves users' parts of a stream unrelated.
_USER_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835


def _bits(seed: int, draw: int, stream: tuple[int, ...]) -> np.random.PCG64:
    return np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(draw, *stream)))


def two_uniforms(seed: int, draws: range, stream: tuple[int, ...], users: int) -> np.ndarray:
    """[draws, users, 2], in [0, 1)."""
    bits = np.array([_bits(seed, draw, stream).random_raw(2 * users) for draw in draws], np.uint64)
    return (bits.reshape(len(draws), users, 2) >> 11) * 2.0**-53


class FadingStreams:
    """Random numbers for a fading law, with a column for each user. More users or samples leave the rest alone."""

    def __init__(self, seed: int, draw: int) -> None:
        self._bits = _bits(seed, draw, _FADING)
        self._random = np.random.RandomState(self._bits)

    def random_sample(self, shape: tuple[int, ...]) -> np.ndarray:
        return self._by_user(self._random.random_sample, shape)

    def standard_normal(self, shape: tuple[int, ...]) -> np.ndarray:
        return self._by_user(self._random.standard_normal, shape)

    def _by_user(self, draw: Callable[..., np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        values, start = np.empty(shape), self._bits.state
        for user in range(shape[1]):
            self._bits.state = start
            self._bits.advance(user * _USER_STRIDE % 2**128)
            values[:, user] = draw(values[:, user].shape)
        return values
