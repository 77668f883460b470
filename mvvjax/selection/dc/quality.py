"""Problem 9's lost utility. For each user it is the largest of several linear functions of y, which have multipliers.

The paper's constraints (31) and (33) give one function for each view. They let a user lean on far views almost for
nothing, so a biased restart takes each side's mean loss instead. Both are the true loss at a binary y.
"""

import jax.numpy as jnp

from mvvjax.jaxtools.products import largest, quotient
from mvvjax.selection.dc.cell import PerEntry, Quality, RelaxedCell
from mvvjax.selection.menus.fractional import left_out_share
from mvvjax.selection.menus.line import Menus, Windows
from mvvjax.shapes import Flag, PerUser, Scalar


def relaxed_utility(menus: Menus, cell: RelaxedCell, y: PerEntry, is_papers: Flag) -> Scalar:
    quality = cell.quality
    assert quality is not None
    by_views = jnp.maximum(largest(_by_view(quality, y), 1), 0)
    loss = jnp.where(is_papers, by_views, jnp.maximum(*_by_side(quality, cell.windows, y))).sum()
    if cell.leaving:
        loss += (quality.left_out_loss * left_out_share(y, cell.windows)[:, 0]).sum()
    return menus.most_utility - quality.unit * loss.astype(quality.unit.dtype)


def loss_gradient(
    quality: Quality, windows: Windows, y: PerEntry, weight: PerEntry, is_papers: Flag, step: Scalar
) -> tuple[PerEntry, PerEntry]:
    """Also the multipliers after a step of ascent: of each view's function, or of its side's."""
    most = quality.most_loss[:, None]
    by_view = jnp.maximum(weight + step * quotient(_by_view(quality, y), most * jnp.maximum(most, 1)), 0)
    by_view /= jnp.maximum(by_view.sum(axis=1, keepdims=True), 1)

    left, right = _by_side(quality, windows, y)
    lead = ((left - right) / jnp.maximum(left + right, 1))[:, None]
    by_side = jnp.clip(weight + step * jnp.where(windows.left, lead, -lead), -0.5, 0.5)
    gradient = jnp.where(is_papers, by_view * most, (0.5 + by_side) * quality.loss)
    return gradient, jnp.where(is_papers, by_view, by_side)


def _by_view(quality: Quality, y: PerEntry) -> PerEntry:
    """The paper's constant c is at its least, which spans a user's whole loss."""
    return quality.loss - quality.most_loss[:, None] * (1 - y)


def _by_side(quality: Quality, windows: Windows, y: PerEntry) -> tuple[PerUser, PerUser]:
    left, right = (jnp.where(side, quality.loss * y, 0).sum(axis=1) for side in (windows.left, windows.right))
    return left, right
