"""Chunk files: the finished draws of one method at one point, each file atomic and under a checksum."""

import hashlib
import itertools
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mvvjax.io.atomic import atomic_write
from mvvjax.sweeps.definition import SweepSpec
from mvvjax.sweeps.manifest import FORMAT_VERSION
from mvvjax.sweeps.row import Row

CHUNKS_NAME = "chunks"
_SAFE_NAME = "[a-z0-9_-]{1,40}"
_FILE_NAME = re.compile(rf"point([0-9]+)_({_SAFE_NAME})_([0-9]+)-([0-9]+)\.json")


class Chunks:
    """The chunk files of the sweep with this fingerprint. Only their names are kept in memory."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._folder, self._fingerprint = folder / CHUNKS_NAME, fingerprint
        self._spans: defaultdict[tuple[int, str], set[range]] = defaultdict(set)
        self.damaged: list[Path] = []
        for path in self._folder.glob("*.json"):
            if match := _FILE_NAME.fullmatch(path.name):
                point, method, draws = int(match[1]), match[2], range(int(match[3]), int(match[4]) + 1)
                if self._read(point, method, draws):
                    self._spans[point, method].add(draws)
                else:
                    self.damaged.append(path)

    def __len__(self) -> int:
        return sum(len(spans) for spans in self._spans.values())

    def missing_from(self, spec: SweepSpec) -> dict[tuple[int, str], list[range]]:
        """The draws still to solve, for each point and method."""
        pairs = itertools.product(range(len(spec.grid)), spec.methods)
        return {(point, method): self._gaps(point, method, spec.draws) for point, method in pairs}

    def rows(self, point: int, method: str, draws: int) -> Iterator[Row]:
        """The stored ones among the first `draws`, in order."""
        reached = 0
        for span in self._in_order(point, method):
            if span.start >= draws:
                return
            stored = self._read(point, method, span)
            if not stored:
                raise OSError(f"{self._path(point, method, span)}: changed while in use; run the command again")
            yield from (Row(*fields) for draw, fields in zip(span, stored, strict=True) if reached <= draw < draws)
            reached = max(reached, span.stop)

    def add(self, point: int, method: str, draws: range, rows: list[Row]) -> None:
        path = self._path(point, method, draws)
        chunk = {"format_version": FORMAT_VERSION, "sha256": self._checksum(path, rows), "rows": rows}
        self._folder.mkdir(exist_ok=True)
        with atomic_write(path) as file:
            file.write(json.dumps(chunk).encode() + b"\n")
        self._spans[point, _safe(method)].add(draws)

    def _gaps(self, point: int, method: str, draws: int) -> list[range]:
        gaps, reached = [], 0
        for span in (*self._in_order(point, method), range(draws, draws)):
            gaps.append(range(reached, min(span.start, draws)))
            reached = max(reached, span.stop)
        return [gap for gap in gaps if gap]

    def _in_order(self, point: int, method: str) -> list[range]:
        return sorted(self._spans[point, _safe(method)], key=lambda span: span.start)

    def _path(self, point: int, method: str, draws: range) -> Path:
        return self._folder / f"point{point}_{_safe(method)}_{draws.start}-{draws.stop - 1}.json"

    def _checksum(self, path: Path, stored: list[Any]) -> str:
        """Covers the sweep and the file's name too, so a chunk from elsewhere does not pass."""
        return hashlib.sha256(json.dumps([self._fingerprint, path.name, stored]).encode()).hexdigest()

    def _read(self, point: int, method: str, draws: range) -> list[Any]:
        """The rows, or none if the file is damaged."""
        path = self._path(point, method, draws)
        try:
            chunk = json.loads(path.read_bytes())
            return chunk["rows"] if chunk["sha256"] == self._checksum(path, chunk["rows"]) else []
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return []


def _safe(method: str) -> str:
    """A user's name for a method can be any text, and some file systems do not tell capitals apart."""
    return method if re.fullmatch(_SAFE_NAME, method) else f"own-{hashlib.sha256(method.encode()).hexdigest()[:24]}"
