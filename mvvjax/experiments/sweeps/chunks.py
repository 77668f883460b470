"""Chunk files: the finished draws of one method at one point, each file atomic and under a checksum."""

import hashlib
import itertools
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mvvjax.experiments.sweeps.definition import Plan
from mvvjax.experiments.sweeps.manifest import FORMAT_VERSION
from mvvjax.experiments.sweeps.outcome import Outcome
from mvvjax.io.atomic import atomic_write

CHUNKS_NAME = "chunks"
_FILE_NAME = re.compile(r"point([0-9]+)_([a-z-]+)_([0-9]+)-([0-9]+)\.json")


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

    def missing_from(self, plan: Plan) -> dict[tuple[int, str], list[range]]:
        """The draws still to solve, for each point and method."""
        pairs = itertools.product(range(len(plan.grid)), plan.methods)
        return {(point, method): self._gaps(point, method, plan.draws) for point, method in pairs}

    def outcomes(self, point: int, method: str, draws: int) -> Iterator[Outcome]:
        """The stored ones among the first `draws`, in order."""
        reached = 0
        for span in self._in_order(point, method):
            if span.start >= draws:
                return
            rows = self._read(point, method, span)
            if not rows:
                raise OSError(f"{self._path(point, method, span)}: changed while in use; run the command again")
            yield from (Outcome(*row) for draw, row in zip(span, rows, strict=True) if reached <= draw < draws)
            reached = max(reached, span.stop)

    def add(self, point: int, method: str, draws: range, outcomes: list[Outcome]) -> None:
        path = self._path(point, method, draws)
        chunk = {"format_version": FORMAT_VERSION, "sha256": self._checksum(path, outcomes), "rows": outcomes}
        self._folder.mkdir(exist_ok=True)
        with atomic_write(path) as file:
            file.write(json.dumps(chunk).encode() + b"\n")
        self._spans[point, method].add(draws)

    def _gaps(self, point: int, method: str, draws: int) -> list[range]:
        gaps, reached = [], 0
        for span in (*self._in_order(point, method), range(draws, draws)):
            gaps.append(range(reached, min(span.start, draws)))
            reached = max(reached, span.stop)
        return [gap for gap in gaps if gap]

    def _in_order(self, point: int, method: str) -> list[range]:
        return sorted(self._spans[point, method], key=lambda span: span.start)

    def _path(self, point: int, method: str, draws: range) -> Path:
        return self._folder / f"point{point}_{method}_{draws.start}-{draws.stop - 1}.json"

    def _checksum(self, path: Path, rows: list[Any]) -> str:
        """Covers the sweep and the file's name too, so a chunk from elsewhere does not pass."""
        return hashlib.sha256(json.dumps([self._fingerprint, path.name, rows]).encode()).hexdigest()

    def _read(self, point: int, method: str, draws: range) -> list[Any]:
        """The rows, or none if the file is damaged."""
        path = self._path(point, method, draws)
        try:
            chunk = json.loads(path.read_bytes())
            return chunk["rows"] if chunk["sha256"] == self._checksum(path, chunk["rows"]) else []
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return []
