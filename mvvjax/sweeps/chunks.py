"""Chunk files: the finished draws of one method at one point, each file atomic and under a checksum."""

import hashlib
import itertools
import json
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mvvjax.io.atomic import atomic_write
from mvvjax.model.status import Status
from mvvjax.sweeps import chunk_format, inputs, labels
from mvvjax.sweeps.cover import Chunk, cover, proofs_among
from mvvjax.sweeps.labels import Labels
from mvvjax.sweeps.manifest import FORMAT_VERSION, RECORDS_INPUTS, seals_of, spec_of
from mvvjax.sweeps.rows import Rows, joined

CHUNKS_NAME = "chunks"
_BLOCK_DRAWS = 4096
_SAFE_NAME = "[a-z0-9_-]{1,40}"
_FILE_NAME = re.compile(
    rf"(point[0-9]+|point-[0-9a-f]+)_({_SAFE_NAME})_([0-9]+)-([0-9]+)(?:_r([0-9]+))?((?:\.[a-z]+)*)\.json"
)

# The draws still to solve, for each point and method.
Missing = dict[tuple[int, str], list[range]]


class Chunks:
    """The chunk files of the points that a manifest lists. Their rows stay on the disk.

    A chunk counts only if it has the labels that the sweep keeps. A run gives its `requests_files`, and gets the rows
    of its own revisions. A reader gets the revision with the most rows, and of equals the latest.
    """

    def __init__(self, folder: Path, manifest: dict[str, Any], requests_files: inputs.Arrays | None = None) -> None:
        self._folder, self._spec, self._seals = folder / CHUNKS_NAME, spec_of(manifest), seals_of(manifest)
        self._chunks: defaultdict[tuple[int, str], dict[str, Chunk]] = defaultdict(dict)
        self._revisions: dict[str, int] | None = None if requests_files is None else manifest["revisions"]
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
            chunk = Chunk(path.name, seal, draws, frozenset(match[6].split(".")[1:]), int(match[5] or 1))
            if not (stored := self._read(chunk)):
                self.damaged.append(path)
                continue
            rows = chunk_format.rows_in(stored, draws)
            chunk = chunk._replace(is_proven=proofs_among(rows), is_retried=_to_retry(stored, rows))
            self._chunks[point, match[2]][chunk.name] = chunk

    def __len__(self) -> int:
        return sum(map(len, self._chunks.values()))

    def missing(self) -> Missing:
        pairs = itertools.product(range(len(self._seals)), self._spec.methods)
        return {(point, method): self._gaps(point, method) for point, method in pairs}

    def outdated(self, point: int, method: str) -> int:
        """How many of the missing draws are stored, by another revision."""
        usable, own = self._usable(point, method), self._revisions and self._revisions[method]

        def count_if(is_own: Callable[[Chunk], bool]) -> int:
            relabelled = (chunk._replace(revision=0) if is_own(chunk) else chunk for chunk in usable)
            return _count(cover(relabelled, self._spec.draws, 0, with_retried=True))

        return count_if(lambda _: True) - count_if(lambda chunk: chunk.revision == own)

    def count(self, point: int, method: str) -> int:
        return _count(self._cover(point, method))

    def revisions(self, point: int, method: str) -> np.ndarray:
        """The revision that solved each stored draw."""
        taken = self._cover(point, method)
        return np.repeat(np.array([chunk.revision for chunk, _ in taken], np.int32), [len(draws) for _, draws in taken])

    def blocks(self, point: int, method: str) -> Iterator[Rows]:
        """The stored draws in order, cut at the same numbers for every method, however the chunks fell."""
        parts, held = (rows for _, rows, _ in self.parts(point, method, ())), joined([])
        for start in range(0, self._spec.draws, _BLOCK_DRAWS):
            stop, taken = start + _BLOCK_DRAWS, [held]
            while not (taken[-1].draw >= stop - 1).any() and (part := next(parts, None)):
                taken.append(part)
            rows = joined(taken)
            cut = np.searchsorted(rows.draw, stop)
            yield rows.at(slice(cut))
            held = rows.at(slice(cut, None))

    def common_labels(self, point: int, method: str) -> list[str]:
        """Those that every stored draw has, which an earlier run may have kept."""
        held = [chunk.labels for chunk, _ in self._cover(point, method)]
        return [
            name for name in labels.KEEPABLE if name in (frozenset.intersection(*held) if held else self._spec.keep)
        ]

    def parts(self, point: int, method: str, names: Collection[str]) -> Iterator[tuple[range, Rows, Labels]]:
        for chunk, draws in self._cover(point, method):
            yield draws, *self._part(chunk, draws, names)

    def add(self, point: int, method: str, draws: range, rows: Rows, kept: Labels, lacked_memory: list[int]) -> None:
        assert self._revisions is not None
        seal, revision = self._seals[point][0], self._revisions[method]
        stem = f"{seal.prefix}_{_safe(method)}_{draws.start}-{draws.stop - 1}" + f"_r{revision}" * (revision > 1)
        name = ".".join([stem, *sorted(kept), "json"])
        chunk = Chunk(name, seal, draws, frozenset(kept), revision)
        contents: dict[str, Any] = {"rows": chunk_format.stored_rows(rows), "lacked_memory": lacked_memory}
        contents |= {"labels": chunk_format.stored_labels(kept)} if kept else {}
        stored = {"format_version": FORMAT_VERSION, "sha256": _checksum(chunk, contents), **contents}
        stored["inputs"] = {"law": seal.law_sha256, "requests": self._requests_sha256s(draws)}
        self._folder.mkdir(exist_ok=True)
        with atomic_write(self._folder / name) as file:
            file.write(json.dumps(stored).encode() + b"\n")
        self._chunks[point, _safe(method)][name] = chunk

    def _part(self, chunk: Chunk, draws: range, names: Collection[str]) -> tuple[Rows, Labels]:
        if not (stored := self._read(chunk)):
            raise OSError(f"{self._folder / chunk.name}: changed while in use; try again")
        part = slice(draws.start - chunk.draws.start, draws.stop - chunk.draws.start)
        kept = {name: chunk_format.label_in(stored, name)[part] for name in names}
        return chunk_format.rows_in(stored, chunk.draws).at(part), kept

    def _usable(self, point: int, method: str) -> list[Chunk]:
        return [chunk for chunk in self._chunks[point, _safe(method)].values() if chunk.labels >= {*self._spec.keep}]

    def _cover(self, point: int, method: str) -> list[tuple[Chunk, range]]:
        usable = self._usable(point, method)
        if self._revisions is not None:
            return cover(usable, self._spec.draws, self._revisions[method], with_retried=False)
        revisions = sorted({chunk.revision for chunk in usable}, reverse=True)
        covers = (cover(usable, self._spec.draws, revision, with_retried=True) for revision in revisions)
        return max(covers, key=_count, default=[])

    def _gaps(self, point: int, method: str) -> list[range]:
        spans = [range(0), *(draws for _, draws in self._cover(point, method)), range(self._spec.draws, 0)]
        return [gap for before, after in itertools.pairwise(spans) if (gap := range(before.stop, after.start))]

    def _read(self, chunk: Chunk) -> dict[str, Any] | None:
        """None if the file is damaged, or from another sweep."""
        try:
            stored = json.loads((self._folder / chunk.name).read_bytes())
            is_ours = stored["sha256"] == _checksum(chunk, stored) and self._has_inputs(chunk, stored.get("inputs"))
        except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
            return None
        return stored if is_ours else None

    def _has_inputs(self, chunk: Chunk, recorded: dict[str, Any] | None) -> bool:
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
            name: inputs.requests_sha256(rows[draws.start : draws.stop])
            for name, rows in self._requests.items()
            if len(rows) >= draws.stop
        }


def _count(taken: list[tuple[Chunk, range]]) -> int:
    return sum(len(draws) for _, draws in taken)


def _to_retry(stored: dict[str, Any], rows: Rows) -> np.ndarray:
    """Before version 3 a chunk did not say which draws had lacked memory, so every failed one is tried once more."""
    if "lacked_memory" in stored:
        return np.isin(np.arange(len(rows.draw)), stored["lacked_memory"])
    return np.isin(rows.status, [Status.ERROR, Status.INVALID_INPUT])


def _checksum(chunk: Chunk, contents: dict[str, Any]) -> str:
    """Covers the sweep and the file's name too, so a chunk from elsewhere does not pass."""
    covered = [chunk.seal.fingerprint, chunk.name, contents["rows"], *([contents["labels"]] if chunk.labels else [])]
    covered += contents.get("lacked_memory", [])
    return hashlib.sha256(json.dumps(covered).encode()).hexdigest()


def _safe(method: str) -> str:
    """A user's name for a method can be any text, and some file systems do not tell capitals apart."""
    return method if re.fullmatch(_SAFE_NAME, method) else f"own-{hashlib.sha256(method.encode()).hexdigest()[:24]}"
