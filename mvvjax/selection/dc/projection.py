"""The exact projection onto the relaxed selections: constraints (5)-(7) and (24)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.jaxtools.products import matmul
from mvvjax.selection.dc.layout import Masks, PerEntry
from mvvjax.shapes import Count, Flag

# Beyond one for each view, which exact arithmetic would never need.
_SPARE_ROUNDS = 12


class _Cut(NamedTuple):
    """For each user and restart: the own view's share, and by how much each side's entries are lowered."""

    own: jax.Array
    left: jax.Array
    right: jax.Array

    def lowered(self, point: PerEntry, masks: Masks) -> jax.Array:
        return point - jnp.where(masks.left, self.left[:, None], self.right[:, None])

    def applied(self, point: PerEntry, masks: Masks) -> jax.Array:
        sides = jnp.where(masks.any & (self.own < 1)[:, None], jnp.maximum(self.lowered(point, masks), 0), 0)
        return jnp.where(masks.own, self.own[:, None], sides)


def _cut_for(point: PerEntry, masks: Masks, is_kept: jax.Array) -> _Cut:
    """The closed form, if just these entries of the sides are to stay positive."""
    has_sides, has_own = masks.left.any(axis=1), masks.own.any(axis=1)
    parts = jnp.concatenate([masks.left, masks.right, masks.own], axis=2).swapaxes(1, 2).astype(point.dtype)
    counts, sums = (matmul(parts, each) for each in (is_kept, point * jnp.where(masks.own, 1, is_kept)))
    counts = jnp.maximum(counts[:, :2], 1)
    left, right = (sums[:, 0] - 1) / counts[:, 0], (sums[:, 1] - 1) / counts[:, 1]
    own = jnp.clip((sums[:, 2] - left - right) / (1 + 1 / counts[:, 0] + 1 / counts[:, 1]), 0, 1)
    own = jnp.where(has_own, jnp.where(has_sides, own, 1), 0)
    return _Cut(own, left + own / counts[:, 0], right + own / counts[:, 1])


def _highest(point: PerEntry, masks: Masks) -> jax.Array:
    """Each side always keeps its highest entry. With a margin, since XLA may recompute `point` with other rounding."""
    left, right = (jnp.where(side, point, -jnp.inf).max(axis=1, keepdims=True) for side in (masks.left, masks.right))
    highest = jnp.where(masks.left, left, right)
    return point >= highest - 4 * jnp.finfo(point.dtype).eps * (1 + jnp.abs(highest))


@jax.custom_jvp
def project(point: PerEntry, masks: Masks, near: PerEntry) -> jax.Array:
    """The nearest y in which each side's entries and the own view's sum to 1.

    Given which entries of each side are positive, the answer has a closed form: each side is lowered by one threshold.
    Taking the entries above those thresholds as the next guess can only lower the own view's share, so the iteration
    ends, at the exact projection. The first guess is that of a y which is `near` the answer.
    """
    is_highest, sides = _highest(point, masks), masks.left | masks.right

    def improve(state: tuple[_Cut, jax.Array, Flag, Count]) -> tuple[_Cut, jax.Array, Flag, Count]:
        _, guess, _, rounds = state
        cut = _cut_for(point, masks, guess)
        is_kept = sides & (is_highest | (cut.lowered(point, masks) > 0))
        change = (is_kept.astype(point.dtype) - guess).ravel()
        return (
            cut,
            is_kept.astype(point.dtype),
            (matmul(change, change) > 0) & (rounds < _SPARE_ROUNDS + point.shape[1]),
            rounds + 1,
        )

    # Rounding could make an entry at its threshold flicker, which changes nothing; the cap ends that.
    first = (
        _Cut(*[point[:, 0]] * 3),
        (sides & (is_highest | (near > 0))).astype(point.dtype),
        jnp.array(True),
        jnp.int32(0),
    )
    return lax.while_loop(lambda state: state[2], improve, first)[0].applied(point, masks)


@project.defjvp
def _project_rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
    (point, masks, _), y = primals, project(*primals)
    is_kept = (_highest(point, masks) | (y > 0)).astype(point.dtype)
    return y, jax.jvp(lambda point: _cut_for(point, masks, is_kept).applied(point, masks), (point,), tangents[:1])[1]


def rounded(y: PerEntry, masks: Masks) -> jax.Array:
    """A valid binary selection: the own view if it has half the weight, otherwise each side's heaviest view."""

    def heaviest(side: jax.Array) -> jax.Array:
        return jnp.where(side, y, -1).argmax(axis=1, keepdims=True) == jnp.arange(y.shape[1])[:, None]

    receives = (jnp.where(masks.own, y, 0).sum(axis=1, keepdims=True) >= 0.5) | ~masks.left.any(axis=1, keepdims=True)
    return jnp.where(receives, masks.own, heaviest(masks.left) | heaviest(masks.right)).astype(y.dtype)
