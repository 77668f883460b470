"""NumPy's PCG64 generator and its seeding, for many draws at once.

The generator is O'Neill's XSL-RR on a 128-bit linear congruential state. A 128-bit number is two arrays of uint64.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mvvjax.shapes import NumPyOrJax

_MULTIPLIER, _MODULUS = 0x2360ED051FC65DA44385DF649FCCF645, 2**128
# Of `SeedSequence`: the first key and the factor of the hash into its pool and out of it, and the two that mix.
_INTO_POOL, _OUT_OF_POOL, _MIXING = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED), (0xCA01F9DD, 0x4973F715)
_POOL_WORDS, _WORD = 4, 2**32


class Wide(NamedTuple):
    high: NumPyOrJax
    low: NumPyOrJax

    def plus(self, other: "Wide") -> "Wide":
        low = self.low + other.low
        return Wide(self.high + other.high + (low < self.low), low)

    def times(self, factors: Sequence[int]) -> "Wide":
        high, low = np.array([divmod(each, 2**64) for each in factors], np.uint64).T
        (own_top, own_bottom), (top, bottom) = ((each >> 32, each & _WORD - 1) for each in (self.low, low))
        middle = own_top * bottom + (own_bottom * bottom >> 32)
        carry = own_top * top + (middle >> 32) + (own_bottom * top + (middle & _WORD - 1) >> 32)
        return Wide(carry + self.high * low + self.low * high, self.low * low)


class Generators(NamedTuple):
    """Several, with a last axis of length 1. Their arithmetic also runs in compiled code."""

    state: Wide
    increment: Wide

    def states_after(self, steps: Sequence[int]) -> Wide:
        """Along the last axis. The increments add up as a geometric series."""
        powers = [pow(_MULTIPLIER, count, _MODULUS * (_MULTIPLIER - 1)) for count in steps]
        series = [(power - 1) // (_MULTIPLIER - 1) for power in powers]
        return self.state.times([power % _MODULUS for power in powers]).plus(self.increment.times(series))

    def uniforms(self, count: int) -> NumPyOrJax:
        """In [0, 1), along the last axis, as `random_sample` gives them."""
        state = self.states_after(range(1, count + 1))
        folded, turn = state.high ^ state.low, state.high >> 58
        return ((folded >> turn | folded << (64 - turn & 63)) >> 11).astype(np.int64).astype(np.float64) * 2.0**-53


def generators(seed: int, draws: range, stream: tuple[int, ...]) -> Generators:
    """Those of `PCG64(SeedSequence(seed, spawn_key=(draw, *stream)))`, for a seed under 2^128 and draws under 2^32."""
    pool = list(np.random.SeedSequence(seed).pool[:, None])
    keys = itertools.islice(_keys(*_INTO_POOL), _POOL_WORDS**2, None)  # the seed has used these
    for word in (np.arange(draws.start, draws.stop, dtype=np.uint32), *np.array(stream, np.uint32)[:, None]):
        pool = [_folded(_MIXING[0] * each - _MIXING[1] * _hashed(word, *next(keys))) for each in pool]
    hashed = [_hashed(each, *key) for each, key in zip(pool * 2, _keys(*_OUT_OF_POOL), strict=False)]
    words = np.array(hashed, np.uint64)[..., None]
    state_high, state_low, high, low = words[::2] | words[1::2] << 32
    increment = Wide(high << 1 | low >> 63, low << 1 | 1)
    return Generators(Generators(Wide(state_high, state_low).plus(increment), increment).states_after([1]), increment)


def _keys(first: int, factor: int) -> Iterator[tuple[int, int]]:
    return itertools.pairwise(itertools.accumulate(itertools.repeat(factor), lambda a, b: a * b % _WORD, initial=first))


def _hashed(words: np.ndarray, key: int, next_key: int) -> np.ndarray:
    return _folded((words ^ key) * next_key)


def _folded(words: np.ndarray) -> np.ndarray:
    return words ^ words >> 16
