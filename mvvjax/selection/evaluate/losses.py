"""Lost utility in whole units, so that sums are exact and equal utilities compare equal."""

import math

import numpy as np

from mvvjax.selection.problem import SelectionProblem


def loss_table(problem: SelectionProblem) -> tuple[np.ndarray, float]:
    """[K, N] loss if a view is a user's farthest, all 0 for the energy objective; and the utility of one unit."""
    if not problem.is_for_utility:
        return np.zeros(problem.offset.shape), 1.0
    drop = problem.utility[:, :1] - problem.utility
    # A power of ten over Q divides every step of the usual tables exactly.
    unit = 10.0 ** (math.floor(math.log10(drop.max() or 1)) - 10) / problem.grid.subdivisions
    return np.take_along_axis(np.rint(drop / unit), np.abs(problem.offset), axis=1), unit
