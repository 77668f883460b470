"""Chunk files: the finished draws of one method at one point, each file atomic and under a checksum."""

import hashlib
import itertools
import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mvvjax.io.atomic import atomic_write
from mvvjax.sweeps import labels
from mvvjax.sweeps.labels import Labels
from mvvjax.sweeps.manifest import FORMAT_VERSION, Seal, seals_of, spec_of
from mvvjax.sweeps.row import Row

CHUNKS_NAME = "chunks"
_SAFE_NAME = "[a-z0-9_-]{1,40}"
_FILE_NAME = re.compile(rf"(point[0-9]+|point-[0-9a-f]+)_({_SAFE_NAME})_([0-9]+)-([0-9]+)((?:\.[a-z]+)*)\.json")


class _Chunk(NamedTuple):
    name: str
    fingerprint: str
    draws: range
    labels: frozenset[str]


class Chunks:
    """The chunk files of the points that a manifest lists. Only their names are kept in memory.

    A chunk counts only if it has the labels that the sweep keeps.
    """

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self._folder, self._spec, self._seals = folder / CHUNKS_NAME, spec_of(manifest), seals_of(manifest)
        self._chunks: defaultdict[tuple[int, str], set[_Chunk]] = defaultdict(set)
        self.damaged: list[Path] = []
        self.of_other_points: list[Path] = []
        owners = {seal.prefix: (point, seal) for point, seals in enumerate(self._seals) for seal in seals}
        for path in self._folder.glob("*.json"):
            if not (match := _FILE_NAME.fullmatch(path.name)):
                continue
            if match[1] not in owners:
                self.of_other_points.append(path)
                continue
            (point, seal), draws = owners[match[1]], range(int(match[3]), int(match[4]) + 1)
            chunk = _Chunk(path.name, seal.fingerprint, draws, frozenset(match[5].split(".")[1:]))
            if self._read(chunk):
                self._chunks[point, match[2]].add(chunk)
            else:
                self.damaged.append(path)

    def __len__(self) -> int:
        return sum(map(len, self._chunks.values()))

    def missing(self) -> dict[tuple[int, str], list[range]]:
        """The draws still to solve, for each point and method."""
        pairs = itertools.product(range(len(self._seals)), self._spec.methods)
        return {(point, method): self._gaps(point, method) for point, method in pairs}

    def rows(self, point: int, method: str) -> Iterator[tuple[int, Row]]:
        """The stored draws, in order."""
        for draws, rows, _ in self.parts(point, method, ()):
            yield from zip(draws, rows, strict=True)

    def common_labels(self, point: int, method: str) -> list[str]:
        """Those that every stored draw has, which an earlier run may have kept."""
        held = [chunk.labels for chunk, _ in self._cover(point, method)]
        return [
            name for name in labels.KEEPABLE if name in (frozenset.intersection(*held) if held else self._spec.keep)
        ]

    def parts(self, point: int, method: str, names: Collection[str]) -> Iterator[tuple[range, list[Row], Labels]]:
        for chunk, draws in self._cover(point, method):
            if not (stored := self._read(chunk)):
                raise OSError(f"{self._folder / chunk.name}: changed while in use; try again")
            part = slice(draws.start - chunk.draws.start, draws.stop - chunk.draws.start)
            kept: dict[str, np.ndarray] = {name: labels.decoded(name, stored["labels"][name])[part] for name in names}
            yield draws, [Row(*fields) for fields in stored["rows"][part]], kept

    def add(self, point: int, method: str, draws: range, rows: list[Row], kept: Labels) -> None:
        seal: Seal = self._seals[point][0]
        name = ".".join([f"{seal.prefix}_{_safe(method)}_{draws.start}-{draws.stop - 1}", *sorted(kept), "json"])
        chunk = _Chunk(name, seal.fingerprint, draws, frozenset(kept))
        contents = {"rows": rows} | ({"labels": labels.encoded(kept)} if kept else {})
        stored = {"format_version": FORMAT_VERSION, "sha256": _checksum(chunk, contents), **contents}
        self._folder.mkdir(exist_ok=True)
        with atomic_write(self._folder / name) as file:
            file.write(json.dumps(stored).encode() + b"\n")
        self._chunks[point, _safe(method)].add(chunk)

    def _cover(self, point: int, method: str) -> Iterator[tuple[_Chunk, range]]:
        """In order, each with the draws that are taken from it."""
        usable = (chunk for chunk in self._chunks[point, _safe(method)] if chunk.labels.issuperset(self._spec.keep))
        reached = 0
        for chunk in sorted(usable, key=lambda chunk: (chunk.draws.start, -len(chunk.labels), chunk.name)):
            if draws := range(max(chunk.draws.start, reached), min(chunk.draws.stop, self._spec.draws)):
                reached = draws.stop
                yield chunk, draws

    def _gaps(self, point: int, method: str) -> list[range]:
        spans = [range(0), *(draws for _, draws in self._cover(point, method)), range(self._spec.draws, 0)]
        return [gap for before, after in itertools.pairwise(spans) if (gap := range(before.stop, after.start))]

    def _read(self, chunk: _Chunk) -> dict[str, Any] | None:
        """None if the file is damaged."""
        try:
            stored = json.loads((self._folder / chunk.name).read_bytes())
            return stored if stored["sha256"] == _checksum(chunk, stored) else None
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None


def _checksum(chunk: _Chunk, contents: dict[str, Any]) -> str:
    """Covers the sweep and the file's name too, so a chunk from elsewhere does not pass."""
    covered = [chunk.fingerprint, chunk.name, contents["rows"], *([contents["labels"]] if chunk.labels else [])]
    return hashlib.sha256(json.dumps(covered).encode()).hexdigest()


def _safe(method: str) -> str:
    """A user's name for a method can be any text, and some file systems do not tell capitals apart."""
    return method if re.fullmatch(_SAFE_NAME, method) else f"own-{hashlib.sha256(method.encode()).hexdigest()[:24]}"
