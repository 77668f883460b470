"""One user's measured gains in their order, as the slots of a replay meet them."""

from typing import NamedTuple

import numpy as np

# An outage counts as this far under the weakest reading, in the logarithm of the gain.
_OUTAGE_DEPTH = 2.0
# A slot that begins this near the end of a row takes the next, so that rounding does not decide.
_ROUNDING = 1e-9
_MOST_COUNTED_SLOTS = 2**22


class Recording(NamedTuple):
    gains: np.ndarray  # of the rows that have a reading
    skipped: int  # rows that have none
    interval_s: float | None  # None if each row is one slot

    def rows_at(self, slots: np.ndarray, slot_s: float | None) -> np.ndarray:
        """A reading holds until the next, and the recording starts over at its end."""
        return np.floor(slots * self._rows_per_slot(slot_s) + _ROUNDING).astype(np.int64) % len(self.gains)

    def rows_unused(self, slots: int, slot_s: float) -> int:
        """Those with a reading that so many slots never meet."""
        if (pace := self._rows_per_slot(slot_s)) <= 1:
            return max(len(self.gains) - int((slots - 1) * pace + _ROUNDING) - 1, 0)
        return len(self.gains) - len(np.unique(self.rows_at(np.arange(min(slots, _MOST_COUNTED_SLOTS)), slot_s)))

    def length_slots(self, slot_s: float | None) -> float:
        return len(self.gains) / self._rows_per_slot(slot_s)

    def coherence_slots(self, slot_s: float) -> float:
        """The sum of the log gain's autocorrelation, both ways up to its first zero. It is 1 for independent slots."""
        heard = self.gains[self.gains > 0]
        logs = np.log(np.maximum(self.gains, heard.min(initial=1) * np.exp(-_OUTAGE_DEPTH)))
        if logs.min() == logs.max():
            return 1.0
        covariance = np.fft.irfft(np.abs(np.fft.rfft(logs - logs.mean(), 2 * len(logs))) ** 2)[: len(logs)]
        rows = 2 * covariance[: np.argmax(covariance <= 0)].sum() / covariance[0] - 1
        return max(float(rows) / self._rows_per_slot(slot_s), 1.0)

    def _rows_per_slot(self, slot_s: float | None) -> float:
        return 1.0 if self.interval_s is None or slot_s is None else slot_s / self.interval_s
