"""Fractional selections: from any scores to one, and from one to a binary selection. In NumPy or in JAX."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from mvvjax.jaxtools.arrays import namespace
from mvvjax.selection.menus.line import Windows
from mvvjax.shapes import NumPyOrJax

# Over all the views, or over each user's window of them.
PerEntry: TypeAlias = Float[NumPyOrJax, "K W"]
PerRow = Float[NumPyOrJax, "K 1"]
RowMask = Bool[NumPyOrJax, "K 1"]


def row_sum(y: PerEntry, mask: Bool[NumPyOrJax, "K W"]) -> PerRow:
    return namespace(y, mask).where(mask, y, 0).sum(axis=1, keepdims=True)


def left_out_share(y: PerEntry, windows: Windows) -> PerRow:
    return 1 - row_sum(y, windows.own | windows.left)


def from_scores(scores: PerEntry, windows: Windows, may_leave: RowMask) -> PerEntry:
    """The marginals of a softmax over each user's ways to be served, where a way scores the sum of its views."""
    xp = namespace(scores, windows, may_leave)
    shares, totals = zip(*(_softmax(scores, side) for side in windows), strict=True)
    ways = xp.concatenate([totals[0], totals[1] + totals[2], xp.zeros_like(totals[0])], axis=1)
    is_possible = [windows.own.any(axis=1, keepdims=True), windows.left.any(axis=1, keepdims=True), may_leave]
    chances = _softmax(ways, xp.concatenate(is_possible, axis=1))[0]
    return chances[:, :1] * shares[0] + chances[:, 1:2] * (shares[1] + shares[2])


def _softmax(
    scores: Float[NumPyOrJax, "K n"], mask: Bool[NumPyOrJax, "K n"]
) -> tuple[Float[NumPyOrJax, "K n"], PerRow]:
    """With the logarithm of its sum. A row with no entry gives zeros, in the derivatives too."""
    xp, has_any = namespace(scores, mask), mask.any(axis=1, keepdims=True)
    highest = xp.where(has_any, xp.where(mask, scores, -np.inf).max(axis=1, keepdims=True), 0)
    weights = xp.where(mask, xp.exp(xp.where(mask, scores - highest, 0)), 0)
    total = xp.where(has_any, weights.sum(axis=1, keepdims=True), 1)
    return weights / total, highest + xp.log(total)


def rounded(y: PerEntry, windows: Windows, may_leave: RowMask | None) -> PerEntry:
    """A valid binary selection: nothing, or else the own view, if it has half the weight; or each side's heaviest."""
    xp = namespace(y, windows, may_leave)

    def heaviest(side: Bool[NumPyOrJax, "K W"]) -> Bool[NumPyOrJax, "K W"]:
        return xp.where(side, y, -1).argmax(axis=1, keepdims=True) == xp.arange(y.shape[1])[None]

    served = 1 if may_leave is None else 1 - xp.where(may_leave, left_out_share(y, windows), 0)
    receives = (row_sum(y, windows.own) >= served / 2) | ~windows.left.any(axis=1, keepdims=True)
    chosen = xp.where(receives, windows.own, heaviest(windows.left) | heaviest(windows.right))
    return (chosen & (served >= 0.5)).astype(y.dtype)
