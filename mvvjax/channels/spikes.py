"""Gains that stand so far above a user's others that one of them can carry a whole plan."""

import numpy as np

# A spike lies this far above the other gains, with at most so many values in this share of the rows. No fading does.
_GAP_DB, _MOST_VALUES, _MOST_SHARE = 20 - 1e-9, 3, 0.05
# With fewer other gains, the gap must also be wider than their own range.
_FEW_GAINS = 20


def spikes(gains: np.ndarray) -> np.ndarray:
    """Which of one user's gains they are. NaN is no reading."""
    heard = gains[gains > 0]
    most = max(_MOST_SHARE * len(heard), 1 + (len(heard) > 5))
    # This spares nearly every channel the sorting.
    if len(heard) > 2 and np.count_nonzero(heard > heard.max() * 10 ** (-_GAP_DB / 10)) <= most:
        levels, counts = np.unique(heard, return_counts=True)
        levels_db = 10 * np.log10(levels)
        for first in range(max(len(levels) - _MOST_VALUES, 1), len(levels)):
            above, gap_db = counts[first:].sum(), levels_db[first] - levels_db[first - 1]
            is_clear = len(heard) - above >= _FEW_GAINS or gap_db > levels_db[first - 1] - levels_db[0]
            if gap_db >= _GAP_DB and is_clear and above <= most:
                return gains >= levels[first]
    return np.zeros(len(gains), bool)
