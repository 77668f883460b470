"""Which chunk each draw is taken from, so that two revisions of a method never mix."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mvvjax.model.status import Status
from mvvjax.sweeps.definition import NEAR_QUALITY_REVISIONS
from mvvjax.sweeps.manifest import Seal
from mvvjax.sweeps.rows import Rows

# Proofs that are scattered in more stretches than this are solved again with their chunk, so that files stay few.
_MOST_STRETCHES = 16


class Chunk(NamedTuple):
    name: str
    seal: Seal
    draws: range
    labels: frozenset[str]
    revision: int
    is_proven: np.ndarray | bool = False  # for each row: it holds for every revision
    is_retried: np.ndarray | bool = False  # the machine may have failed, and not the draw


def proofs_among(rows: Rows) -> np.ndarray | bool:
    is_proven = rows.status == Status.OPTIMAL
    return is_proven if np.count_nonzero(np.diff(is_proven)) <= 2 * _MOST_STRETCHES else False


def cover(chunks: Iterable[Chunk], draws: int, revision: int, with_retried: bool) -> list[tuple[Chunk, range]]:
    """In order, each with the draws that are taken from it: this revision's rows, and then any other's proofs."""
    ordered = sorted(chunks, key=lambda chunk: (chunk.draws.start, -len(chunk.labels), chunk.name))
    owner = np.full(max((chunk.draws.stop for chunk in ordered), default=0), -1, np.int32)
    for place, is_taken in _by_priority(ordered, revision, with_retried):
        part = owner[ordered[place].draws.start : ordered[place].draws.stop]
        part[(part < 0) & is_taken] = place
    edges = np.flatnonzero(np.diff(owner[:draws], prepend=-1, append=-1)).tolist()
    stretches = map(range, edges, edges[1:])
    return [(ordered[owner[stretch.start]], stretch) for stretch in stretches if owner[stretch.start] >= 0]


def _by_priority(
    chunks: list[Chunk], revision: int, with_retried: bool
) -> Iterator[tuple[int, np.ndarray | np.bool | bool]]:
    own = [place for place, chunk in enumerate(chunks) if chunk.revision == revision]
    yield from ((place, np.logical_not(chunks[place].is_retried)) for place in own)
    for place, chunk in enumerate(chunks):
        has_same_utility = (chunk.revision < NEAR_QUALITY_REVISIONS) == (revision < NEAR_QUALITY_REVISIONS)
        if chunk.revision != revision and has_same_utility:
            yield place, chunk.is_proven
    yield from ((place, with_retried) for place in own)
