"""A few levels that stand for many readings."""

import numpy as np

_MAX_ROUNDS = 500


def quantise(gains: np.ndarray, levels: int) -> np.ndarray:
    """Replaces each gain by one of at most `levels` values, found by Lloyd's algorithm on the gains in dB.

    Rates grow with the logarithm of the gain, so each level is the mean in dB of the readings that it stands for.
    That keeps the mean log gain exactly, and leaves an error of second order.
    """
    if not gains.all():  # an outage stays one, beside the levels
        quantised = gains.copy()
        quantised[gains > 0] = quantise(gains[gains > 0], levels)
        return quantised
    values, inverse, counts = np.unique(gains, return_inverse=True, return_counts=True)
    if len(values) <= levels:
        return gains
    logs = np.log(values)
    count_below, sum_below = (np.concatenate([[0], np.cumsum(x)]) for x in (counts, counts * logs))

    def means(edges: np.ndarray) -> np.ndarray:
        return np.diff(sum_below[edges]) / np.diff(count_below[edges])

    # A group is a run of the sorted distinct values, so equal readings always share a level.
    edges = np.arange(levels + 1) * len(values) // levels
    for _ in range(_MAX_ROUNDS):
        centres = means(edges)
        moved = np.concatenate([[0], np.searchsorted(logs, (centres[:-1] + centres[1:]) / 2), [len(values)]])
        if (moved == edges).all() or (np.diff(moved) <= 0).any():
            break
        edges = moved
    return np.repeat(np.exp(means(edges)), np.diff(edges))[inverse]
