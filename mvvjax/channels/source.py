"""A channel together with the law behind it, which gives both its sample and the slots of a replay."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mvvjax.channels.laws import Law
from mvvjax.channels.recording import Recording
from mvvjax.model.channel import Channel, slot_shape
from mvvjax.model.printing import printed

# A replay never meets the slots that were solved on, even with the same seed.
SAMPLE_STREAM, REPLAY_STREAM = 0, 1


def random_stream(seed: int, stream: int) -> np.random.RandomState:
    # Unlike Generator, RandomState promises the same numbers in every NumPy version, so saved results keep matching.
    return np.random.RandomState(np.random.PCG64([seed, stream]))


class LawAsRead(NamedTuple):
    law: Law
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()  # those of the notes that ask for a second look
    recordings: tuple[Recording, ...] = ()


@printed("channel", "notes")
@dataclass(frozen=True, eq=False)
class ChannelSource:
    """A channel, with the law or the traces behind it. Its other fields are private.

    Attributes:
        channel: What a solver sees.
        notes: Lines about it for a report, such as the readings that were skipped.
    """

    channel: Channel
    notes: tuple[str, ...]
    law: Law
    path_gain: np.ndarray  # [K]
    recordings: tuple[Recording, ...] = ()  # one for each user, or none
    files: tuple[Path, ...] = ()  # what was read, which no output may replace
    slot_s: float | None = None  # unknown until a scenario has the channel
    remarks: tuple[str, ...] = ()

    def slots(self, block: int, seed: int = 0) -> Iterator[np.ndarray]:
        """Yields the gains of successive slots, without end.

        They are fresh draws from the law, or the traces in recorded order, each starting over at its end.

        Args:
            block: How many slots each array holds. Its shape is [block, K], or [block, F, K] with F subcarriers.
            seed: Fixes the fresh draws. Traces ignore it.
        """
        random = random_stream(seed, REPLAY_STREAM)
        for first in itertools.count(0, block):
            if self.recordings:
                slots = np.arange(first, first + block)
                yield self.path_gain * np.stack(
                    [own.gains[own.rows_at(slots, self.slot_s)] for own in self.recordings], 1
                )
            else:
                yield self.path_gain * self.law.draw(random, block).reshape(block, *slot_shape(self.channel))
