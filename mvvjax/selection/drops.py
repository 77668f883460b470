"""How far utility falls with distance, where one value, such as -1e12 for "never so far", may dwarf the others."""

import numpy as np

from mvvjax.model.arrays import namespace
from mvvjax.model.shapes import Scalar, UserByView
from mvvjax.selection.problem import SelectionProblem

# A drop of more than this many times both the user's best utility and the least drop of all is a prohibition.
_ORDINARY_RANGE = 1e3


def drops_of(problem: SelectionProblem) -> UserByView:
    """From each user's best utility, at each distance in grid steps."""
    return problem.utility[:, :1] - problem.utility


def largest_ordinary_drop(problem: SelectionProblem) -> Scalar:
    """1 if utility is level."""
    drops, xp = drops_of(problem), namespace(problem.utility)
    least = xp.where(drops > 0, drops, np.inf).min()
    largest = xp.where(drops / _ORDINARY_RANGE <= xp.maximum(abs(problem.utility[:, :1]), least), drops, 0).max()
    return xp.where(largest > 0, largest, 1)


def softened_drops(problem: SelectionProblem) -> UserByView:
    """Prohibitions grow as their logarithm, so that a float32 sum still shows the rest. None exceeds the true drop."""
    drops, ordinary, xp = drops_of(problem), largest_ordinary_drop(problem), namespace(problem.utility)
    excess = xp.log(xp.maximum(drops, ordinary)) - xp.log(ordinary)
    return xp.minimum(drops, ordinary * (1 + excess))
