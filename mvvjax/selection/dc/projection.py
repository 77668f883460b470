"""The exact projection onto the relaxed selections: constraints (5)-(7) and (24)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.model.shapes import UserByView
from mvvjax.selection.problem import Windows

# Beyond one for each view, which exact arithmetic would never need.
_SPARE_ROUNDS = 12


class _Round(NamedTuple):
    support: jax.Array  # [2, K, N]
    own: jax.Array  # [K, 1]
    threshold: jax.Array  # [2, K, 1]
    changed: jax.Array
    rounds: jax.Array


def project(point: UserByView, windows: Windows, support: jax.Array) -> jax.Array:
    """The nearest y [K, N] in which each side's entries and the own view's sum to 1.

    Given which entries of each side are positive, the answer has a closed form: each side is lowered by one threshold.
    Taking the entries above those thresholds as the next guess can only lower the own view's share, so the iteration
    ends, at the exact projection. `support` is the first guess; a nearby y's takes about two rounds.
    """
    sides = jnp.stack([windows.left, windows.right])
    has_sides = windows.left.any(axis=-1, keepdims=True)
    own_entry = (point * windows.own).sum(axis=-1, keepdims=True)
    highest = jnp.where(sides, point, -jnp.inf).max(axis=-1, keepdims=True)
    # With a margin, since XLA may recompute `point` with other rounding.
    top = sides & (point >= highest - 4 * jnp.finfo(point.dtype).eps * (1 + jnp.abs(highest)))

    def improve(state: _Round) -> _Round:
        guess = state.support
        count = jnp.maximum(guess.sum(axis=-1, keepdims=True, dtype=point.dtype), 1)
        excess = ((point * guess).sum(axis=-1, keepdims=True) - 1) / count
        own = jnp.clip((own_entry - excess.sum(axis=0)) / (1 + (1 / count).sum(axis=0)), 0, 1)
        own = jnp.where(has_sides, own, 1) * windows.own.any(axis=-1, keepdims=True)
        threshold = excess + own / count
        next_guess = top | (sides & (point > threshold))
        return _Round(next_guess, own, threshold, (next_guess != guess).any(), state.rounds + 1)

    # Rounding could make an entry at its threshold flicker, which changes nothing; the cap ends that.
    first = _Round(top | (sides & support), own_entry, jnp.stack([own_entry] * 2), jnp.array(True), jnp.array(0))
    last = lax.while_loop(
        lambda state: state.changed & (state.rounds < _SPARE_ROUNDS + point.shape[-1]), improve, first
    )
    return last.own * windows.own + (sides * jnp.maximum(point - last.threshold, 0)).sum(axis=0)


def rounded(y: UserByView, windows: Windows) -> jax.Array:
    """A valid binary selection: the own view if it has half the weight, otherwise each side's heaviest view."""

    def heaviest(side: jax.Array) -> jax.Array:
        return jax.nn.one_hot(jnp.where(side, y, -1).argmax(axis=-1), y.shape[-1], dtype=y.dtype)

    receives = ((y * windows.own).sum(axis=-1, keepdims=True) >= 0.5) | ~windows.left.any(axis=-1, keepdims=True)
    return jnp.where(receives, windows.own, heaviest(windows.left) + heaviest(windows.right))
