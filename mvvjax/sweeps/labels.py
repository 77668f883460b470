"""The arrays that `sweep.keep` stores for each draw."""

from collections.abc import Iterable

import numpy as np

from mvvjax.model.solution import Solution

# Each is a [K, N] field of a solution, with the type that it is stored in.
STORED_TYPES = {"y": "u1", "multipliers": "<f8"}
KEEPABLE = tuple(STORED_TYPES)

Labels = dict[str, np.ndarray]  # with the draws first


def labels_of(solution: Solution, names: Iterable[str]) -> Labels:
    """Of one draw, on the host or in compiled code. They are zeros without an answer."""
    return {name: getattr(solution, name).astype(STORED_TYPES[name]) for name in names}
