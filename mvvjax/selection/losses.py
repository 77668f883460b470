"""Lost utility in whole units, so that sums are exact and equal utilities compare equal."""

import math

import numpy as np

from mvvjax.selection.cell import Cell


def loss_table(cell: Cell) -> tuple[np.ndarray, float]:
    """[K, N] loss if a view is a user's farthest, all 0 for the energy objective; and the utility of one unit."""
    if cell.utility is None:
        return np.zeros(cell.offset.shape), 1.0
    drop = cell.utility[:, :1] - cell.utility
    # A power of ten over Q divides every step of the usual tables exactly.
    unit = 10.0 ** (math.floor(math.log10(drop.max() or 1)) - 10) / cell.grid.subdivisions
    return np.take_along_axis(np.rint(drop / unit), np.abs(cell.offset), axis=1), unit
