"""The arrays that `sweep.keep` stores for each draw."""

from collections.abc import Iterable, Sequence

import numpy as np

from mvvjax.model.solution import Solution

# Each is a [K, N] field of a solution, with the type that it is stored in.
STORED_TYPES = {"y": "u1", "multipliers": "<f8"}
KEEPABLE = tuple(STORED_TYPES)

Labels = dict[str, np.ndarray]  # with the draws first


def labels_of(solution: Solution, names: Iterable[str]) -> Labels:
    """Of one draw, on the host or in compiled code. They are zeros without an answer."""
    return {name: getattr(solution, name).astype(STORED_TYPES[name]) for name in names}


def padded(array: np.ndarray, item_shape: Sequence[int], fill: float = 0) -> np.ndarray:
    """With room for items of this shape, since a user's own cells can differ in size."""
    more = [(0, max(wanted - own, 0)) for own, wanted in zip(array.shape[1:], item_shape, strict=True)]
    return np.pad(array, [(0, 0), *more], constant_values=fill) if np.any(more) else array


def joined_arrays(parts: Sequence[np.ndarray], fill: float = 0) -> np.ndarray:
    largest = list(map(max, zip(*(part.shape[1:] for part in parts), strict=True)))
    return np.concatenate([padded(part, largest, fill) for part in parts])
