"""Chunk files: the finished draws of one method at one point, each file atomic and under a checksum."""

import hashlib
import itertools
import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mvvjax.io.atomic import atomic_write
from mvvjax.sweeps import inputs, labels
from mvvjax.sweeps.labels import Labels
from mvvjax.sweeps.manifest import FORMAT_VERSION, RECORDS_INPUTS, Seal, seals_of, spec_of
from mvvjax.sweeps.row import Row

CHUNKS_NAME = "chunks"
_SAFE_NAME = "[a-z0-9_-]{1,40}"
_FILE_NAME = re.compile(rf"(point[0-9]+|point-[0-9a-f]+)_({_SAFE_NAME})_([0-9]+)-([0-9]+)((?:\.[a-z]+)*)\.json")


class _Chunk(NamedTuple):
    name: str
    seal: Seal
    draws: range
    labels: frozenset[str]


class Chunks:
    """The chunk files of the points that a manifest lists. Only their names are kept in memory.

    A chunk counts only if it has the labels that the sweep keeps.
    """

    def __init__(self, folder: Path, manifest: dict[str, Any], requests_files: inputs.Arrays | None = None) -> None:
        self._folder, self._spec, self._seals = folder / CHUNKS_NAME, spec_of(manifest), seals_of(manifest)
        self._chunks: defaultdict[tuple[int, str], set[_Chunk]] = defaultdict(set)
        self._short_of_memory: list[tuple[int, str, _Chunk]] = []
        self._requests = requests_files or inputs.requests_held(folder, manifest.get("requests_files", {}))
        self._all_record_inputs = bool(manifest.get(RECORDS_INPUTS))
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
            chunk = _Chunk(path.name, seal, draws, frozenset(match[5].split(".")[1:]))
            if not (stored := self._read(chunk)):
                self.damaged.append(path)
                continue
            self._chunks[point, match[2]].add(chunk)
            if any(Row(*fields).lacked_memory for fields in stored["rows"] if fields[-1]):
                self._short_of_memory.append((point, match[2], chunk))

    def __len__(self) -> int:
        return sum(map(len, self._chunks.values()))

    def missing(self) -> dict[tuple[int, str], list[range]]:
        """The draws still to solve, for each point and method."""
        pairs = itertools.product(range(len(self._seals)), self._spec.methods)
        return {(point, method): self._gaps(point, method) for point, method in pairs}

    def count(self, point: int, method: str) -> int:
        return sum(len(draws) for _, draws in self._cover(point, method))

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
            yield draws, *self._part(chunk, draws, names)

    def add(self, point: int, method: str, draws: range, rows: list[Row], kept: Labels) -> None:
        seal: Seal = self._seals[point][0]
        name = ".".join([f"{seal.prefix}_{_safe(method)}_{draws.start}-{draws.stop - 1}", *sorted(kept), "json"])
        chunk = _Chunk(name, seal, draws, frozenset(kept))
        contents = {"rows": rows} | ({"labels": labels.encoded(kept)} if kept else {})
        stored = {"format_version": FORMAT_VERSION, "sha256": _checksum(chunk, contents), **contents}
        stored["inputs"] = {"law": seal.law_sha256, "requests": self._requests_sha256s(draws)}
        self._folder.mkdir(exist_ok=True)
        with atomic_write(self._folder / name) as file:
            file.write(json.dumps(stored).encode() + b"\n")
        self._chunks[point, _safe(method)].add(chunk)

    def drop_rows_that_lacked_memory(self) -> None:
        """Only those that this run will solve again. The other rows of their chunks are stored anew first."""
        for point, method, chunk in self._short_of_memory:
            rows, _ = self._part(chunk, chunk.draws, ())
            drawn = zip(chunk.draws, rows, strict=True)
            dropped = [draw for draw, row in drawn if row.lacked_memory and draw < self._spec.draws]
            if not dropped or method not in map(_safe, self._spec.methods):
                continue
            for before, after in itertools.pairwise([chunk.draws.start - 1, *dropped, chunk.draws.stop]):
                if draws := range(before + 1, after):
                    self.add(point, method, draws, *self._part(chunk, draws, chunk.labels))
            (self._folder / chunk.name).unlink()
            self._chunks[point, method].remove(chunk)
        self._short_of_memory.clear()

    def _part(self, chunk: _Chunk, draws: range, names: Collection[str]) -> tuple[list[Row], Labels]:
        if not (stored := self._read(chunk)):
            raise OSError(f"{self._folder / chunk.name}: changed while in use; try again")
        part = slice(draws.start - chunk.draws.start, draws.stop - chunk.draws.start)
        kept = {name: labels.decoded(name, stored["labels"][name])[part] for name in names}
        return [Row(*fields) for fields in stored["rows"][part]], kept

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
        """None if the file is damaged, or from another sweep."""
        try:
            stored = json.loads((self._folder / chunk.name).read_bytes())
            is_ours = stored["sha256"] == _checksum(chunk, stored) and self._has_inputs(chunk, stored.get("inputs"))
        except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
            return None
        return stored if is_ours else None

    def _has_inputs(self, chunk: _Chunk, recorded: dict[str, Any] | None) -> bool:
        """The settings name the files that were read, and say nothing of what was in them."""
        if recorded is None:
            return not (self._all_record_inputs and (self._requests or chunk.seal.law_sha256))
        own = self._requests_sha256s(chunk.draws)
        return recorded["law"] == chunk.seal.law_sha256 and all(
            own.get(name) == sha256 for name, sha256 in recorded["requests"].items() if name in self._requests
        )

    def _requests_sha256s(self, draws: range) -> dict[str, str]:
        """Of these draws alone, since a file may grow."""
        return {
            name: inputs.arrays_sha256({"requests": rows[draws.start : draws.stop]})
            for name, rows in self._requests.items()
            if len(rows) >= draws.stop
        }


def _checksum(chunk: _Chunk, contents: dict[str, Any]) -> str:
    """Covers the sweep and the file's name too, so a chunk from elsewhere does not pass."""
    covered = [chunk.seal.fingerprint, chunk.name, contents["rows"], *([contents["labels"]] if chunk.labels else [])]
    return hashlib.sha256(json.dumps(covered).encode()).hexdigest()


def _safe(method: str) -> str:
    """A user's name for a method can be any text, and some file systems do not tell capitals apart."""
    return method if re.fullmatch(_SAFE_NAME, method) else f"own-{hashlib.sha256(method.encode()).hexdigest()[:24]}"
