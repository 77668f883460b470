"""A draw's random numbers. They depend only on the seed, the draw and the user, so points differ by settings, not luck.

NumPy promises that raw bits and `RandomState` stay the same in every version, and does not promise it of `Generator`.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from mvvjax.jaxtools.logarithm import log
from mvvjax.sweeps.pcg import Generators, generators

# What follows the draw's number in the key of each stream. Stored sweeps depend on these.
REQUESTS, PLACES, FADING, SIGHTS = (), (1,), (2,), (3,)
# The step of PCG64's own `jumped`, which leaves users' parts of a stream unrelated.
_USER_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835
# With so many points to spare, the chance that too few lie in the disc is under 1e-20.
_SPARE_ROOTS, _SPARE_POINTS = 4.5, 20


def two_uniforms(seed: int, draws: range, stream: tuple[int, ...], users: int) -> np.ndarray:
    """[draws, users, 2], in [0, 1)."""
    return np.reshape(generators(seed, draws, stream).uniforms(2 * users), (len(draws), users, 2))


def _users_strides(users: int) -> list[int]:
    return [user * _USER_STRIDE % 2**128 for user in range(users)]


class FadingStreams:
    """Random numbers for a fading law, with a column for each user. More users or samples leave the rest alone."""

    def __init__(self, seed: int, draw: int) -> None:
        self._bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(draw, *FADING)))
        self._random = np.random.RandomState(self._bits)

    def random_sample(self, shape: tuple[int, ...]) -> np.ndarray:
        return self._by_user(self._random.random_sample, shape)

    def standard_normal(self, shape: tuple[int, ...]) -> np.ndarray:
        return self._by_user(self._random.standard_normal, shape)

    def _by_user(self, draw: Callable[..., np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        values, start = np.empty(shape), self._bits.state
        for user, stride in enumerate(_users_strides(shape[1])):
            self._bits.state = start
            self._bits.advance(stride)
            values[:, user] = draw(values[:, user].shape)
        return values


def traced_normals(stream: Generators, count: int, users: int) -> jax.Array:
    """`FadingStreams.standard_normal((count, users, 2))` in compiled code, to the rounding of a logarithm.

    Marsaglia's polar method keeps the points of a square that lie in its disc.
    """
    tries = math.ceil((count + _SPARE_ROOTS * math.sqrt(count) + _SPARE_POINTS) * 4 / math.pi)
    by_user = jax.tree.map(lambda half: half[:, None], stream.states_after(_users_strides(users)))
    points = 2 * stream._replace(state=by_user).uniforms(2 * tries).reshape(users, tries, 2) - 1
    is_inside = (points * points).sum(axis=2) < 1
    places = jnp.where(is_inside, is_inside.cumsum(axis=1) - 1, count)
    kept = jnp.zeros((count, users, 2)).at[places, np.arange(users)[:, None]].set(points, mode="drop")
    squared = (kept * kept).sum(axis=2, keepdims=True)
    return jnp.sqrt(-2 * log(squared) / squared) * kept[..., ::-1]
