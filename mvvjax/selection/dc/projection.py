"""The exact projection onto the relaxed selections: constraints (5)-(7) and (24)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.selection.dc.cell import PerEntry
from mvvjax.selection.menus.fractional import row_sum
from mvvjax.selection.menus.line import Windows
from mvvjax.shapes import Count, Flag, Floats

# Beyond one for each view, which exact arithmetic would never need.
_SPARE_ROUNDS = 12


class LeftOut(NamedTuple):
    """[K, 1] each: one more entry of the point, which stands in both of a user's sums as its own view does."""

    is_allowed: jax.Array
    point: jax.Array


class _Cut(NamedTuple):
    """[K, 1] each: the share that is not synthesised, the own view's, and by how much each side is lowered."""

    whole: jax.Array
    own: jax.Array
    left: jax.Array
    right: jax.Array

    def lowered(self, point: PerEntry, windows: Windows) -> jax.Array:
        return point - jnp.where(windows.left, self.left, self.right)

    def applied(self, point: PerEntry, windows: Windows) -> jax.Array:
        sides = jnp.where(windows.any & (self.whole < 1), jnp.maximum(self.lowered(point, windows), 0), 0)
        return jnp.where(windows.own, self.own, sides)


def _cut_for(point: PerEntry, windows: Windows, is_kept: jax.Array, left_out: LeftOut | None) -> _Cut:
    """The closed form, if just these entries of the sides are to stay positive."""
    sides = windows.left & is_kept, windows.right & is_kept
    left_share, right_share = (1 / jnp.maximum(row_sum(jnp.ones_like(point), side), 1) for side in sides)
    left, right = (row_sum(point, sides[0]) - 1) * left_share, (row_sum(point, sides[1]) - 1) * right_share
    has_sides, has_own = (each.any(axis=1, keepdims=True) for each in (windows.left, windows.own))

    def whole_for(total: jax.Array, entries: int, is_possible: jax.Array) -> jax.Array:
        share = (total - entries * left - entries * right) / (1 + entries * left_share + entries * right_share)
        return jnp.where(is_possible, jnp.where(has_sides, jnp.clip(share, 0, 1), 1), 0)

    own = whole = whole_for(at_own := row_sum(point, windows.own), 1, has_own)
    if left_out is not None:
        has_both = has_own & left_out.is_allowed
        whole = jnp.maximum(whole, whole_for(left_out.point, 1, left_out.is_allowed))
        whole = jnp.maximum(whole, whole_for(at_own + left_out.point, 2, has_both))
        own = jnp.where(has_both, jnp.clip((whole + at_own - left_out.point) / 2, 0, whole), own)
    return _Cut(whole, own, left + whole * left_share, right + whole * right_share)


def _highest(point: PerEntry, windows: Windows) -> tuple[jax.Array, jax.Array]:
    """Each side always keeps its highest entry. With a margin, since XLA may recompute `point` with other rounding."""
    left, right = (jnp.where(side, point, -jnp.inf).max(axis=1, keepdims=True) for side in windows[1:])
    highest = jnp.where(windows.left, left, right)
    margin = 4 * jnp.finfo(point.dtype).eps * (1 + jnp.abs(highest))
    return point >= highest - margin, margin


@jax.custom_jvp
def project(point: PerEntry, windows: Windows, near: PerEntry, left_out: LeftOut | None = None) -> jax.Array:
    """The nearest y in which each side's entries and the own view's sum to 1.

    Given which entries of each side are positive, the answer has a closed form: each side is lowered by one threshold.
    Taking the entries above those thresholds as the next guess can only lower the own view's share, so the iteration
    ends, at the exact projection. The first guess is that of a y which is `near` the answer.
    """
    (is_highest, margin), sides = _highest(point, windows), windows.left | windows.right

    def improve(state: tuple[_Cut, jax.Array, Flag, Count]) -> tuple[_Cut, jax.Array, Flag, Count]:
        _, guess, _, rounds = state
        cut = _cut_for(point, windows, guess, left_out)
        is_kept = sides & (is_highest | (cut.lowered(point, windows) > jnp.where(guess, -margin, margin)))
        return cut, is_kept, (is_kept != guess).any() & (rounds < _SPARE_ROUNDS + point.shape[1]), rounds + 1

    # The margin keeps rounding from making an entry at its threshold flicker.
    first = _Cut(*[point[:, :1]] * 4), sides & (is_highest | (near > 0)), jnp.array(True), jnp.int32(0)
    return lax.while_loop(lambda state: state[2], improve, first)[0].applied(point, windows)


@project.defjvp
def _project_rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
    (point, windows, _, left_out), y = primals, project(*primals)
    is_kept = _highest(point, windows)[0] | (y > 0)

    def near_here(point: PerEntry, leaving: jax.Array | None) -> jax.Array:
        return _cut_for(point, windows, is_kept, left_out and left_out._replace(point=leaving)).applied(point, windows)

    at, change = ((each[0], each[3] and each[3].point) for each in (primals, tangents))
    return y, jax.jvp(near_here, at, change)[1]


def binary_gap(y: Floats) -> Floats:
    """The paper's P(y), over the last two axes."""
    return (y * (1 - y)).sum(axis=(-2, -1))
