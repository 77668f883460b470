"""The exact projection onto the relaxed selections: constraints (5)-(7) and (24)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.model.shapes import Count, Flag
from mvvjax.selection.dc.layout import Masks, PerEntry

# Beyond one for each view, which exact arithmetic would never need.
_SPARE_ROUNDS = 12


def project_nearly(point: PerEntry, masks: Masks, guess: jax.Array) -> jax.Array:
    """One round of `project`. It is exact if `guess` marks the entries of each side that are positive."""
    has_sides, has_own, counts, excesses = masks.left.any(axis=1), masks.own.any(axis=1), [], []
    for side in (masks.left, masks.right):
        entries = jnp.where(side, point, -jnp.inf)
        highest = entries.max(axis=1, keepdims=True)
        # A side keeps its highest entry. With a margin, since XLA may recompute `point` with other rounding.
        is_kept = side & (guess | (point >= highest - 4 * jnp.finfo(point.dtype).eps * (1 + jnp.abs(highest))))
        counts.append(jnp.maximum(is_kept.sum(axis=1, dtype=point.dtype), 1))
        excesses.append((jnp.where(is_kept, point, 0).sum(axis=1) - 1) / counts[-1])
    own_entry = jnp.where(masks.own, point, 0).sum(axis=1)
    own = jnp.clip((own_entry - excesses[0] - excesses[1]) / (1 + 1 / counts[0] + 1 / counts[1]), 0, 1)
    own = jnp.where(has_own, jnp.where(has_sides, own, 1), 0)
    left, right = ((excess + own / count)[:, None] for excess, count in zip(excesses, counts, strict=True))
    lowered = jnp.maximum(point - jnp.where(masks.left, left, right), 0)
    return jnp.where(masks.own, own[:, None], jnp.where(masks.any, lowered, 0))


@jax.custom_jvp
def project(point: PerEntry, masks: Masks) -> jax.Array:
    """The nearest y in which each side's entries and the own view's sum to 1.

    Given which entries of each side are positive, the answer has a closed form: each side is lowered by one threshold.
    Taking the entries above those thresholds as the next guess can only lower the own view's share, so the iteration
    ends, at the exact projection.
    """

    def improve(state: tuple[jax.Array, Flag, Count]) -> tuple[jax.Array, Flag, Count]:
        guess, _, rounds = state
        y = project_nearly(point, masks, guess > 0)
        return y, ((y > 0) != (guess > 0)).any() & (rounds < _SPARE_ROUNDS + point.shape[1]), rounds + 1

    # Rounding could make an entry at its threshold flicker, which changes nothing; the cap ends that.
    return lax.while_loop(lambda state: state[1], improve, (jnp.ones_like(point), jnp.array(True), jnp.int32(0)))[0]


@project.defjvp
def _project_rule(primals: tuple[jax.Array, Masks], tangents: tuple[jax.Array, Any]) -> tuple[jax.Array, jax.Array]:
    (point, masks), y = primals, project(*primals)
    return y, jax.jvp(lambda point: project_nearly(point, masks, y > 0), (point,), tangents[:1])[1]


def rounded(y: PerEntry, masks: Masks) -> jax.Array:
    """A valid binary selection: the own view if it has half the weight, otherwise each side's heaviest view."""

    def heaviest(side: jax.Array) -> jax.Array:
        return jnp.where(side, y, -1).argmax(axis=1, keepdims=True) == jnp.arange(y.shape[1])[:, None]

    receives = (jnp.where(masks.own, y, 0).sum(axis=1, keepdims=True) >= 0.5) | ~masks.left.any(axis=1, keepdims=True)
    return jnp.where(receives, masks.own, heaviest(masks.left) | heaviest(masks.right)).astype(y.dtype)
