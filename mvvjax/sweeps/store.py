"""Claims a folder for one run of one sweep."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mvvjax.model.errors import InputError
from mvvjax.plots.sweep import PLOT_NAMES, Summary
from mvvjax.sweeps.chunks import CHUNKS_NAME, Chunks
from mvvjax.sweeps.definition import SweepSpec
from mvvjax.sweeps.manifest import MANIFEST_NAME, continued, read_manifest, spec_of, write_manifest
from mvvjax.sweeps.tables import RESULTS_NAME, SUMMARY_NAME, read_summary, summarise

LOCK_NAME = ".lock"
_TABLE_NAMES = (MANIFEST_NAME, RESULTS_NAME, SUMMARY_NAME)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system drops the lock when its process dies, so a killed run leaves nothing to clear."""
    from filelock import FileLock, Timeout

    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; the results need a folder")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK_NAME)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{folder}: another run is writing to it; wait for that run, or choose another folder"
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def claimed(folder: Path, manifest: dict[str, Any]) -> Iterator[Chunks]:
    """Yields the work that the folder already holds. The manifest says `finished` once the block has succeeded."""
    with locked(folder):
        stored = read_manifest(folder)
        if stored is not None:
            manifest = continued(folder, stored, manifest)
        chunks = Chunks(folder, manifest["fingerprint"])
        # One sound chunk proves whose folder this is, even if the manifest is lost.
        if stored is None and not chunks:
            _check_unused(folder, chunks)
        for path in (*chunks.damaged, *_abandoned_drafts(folder)):
            path.unlink(missing_ok=True)
        write_manifest(folder, manifest)
        yield chunks
        write_manifest(folder, manifest | {"finished": True})


def _check_unused(folder: Path, chunks: Chunks) -> None:
    for path in (*(folder / name for name in (*_TABLE_NAMES, *PLOT_NAMES)), *chunks.damaged):
        if path.exists():
            raise InputError(
                f"{folder}: holds {path.relative_to(folder)}, which is not from this sweep; choose another folder"
            )


def _abandoned_drafts(folder: Path) -> Iterator[Path]:
    """What `atomic_write` leaves behind when its process is killed."""
    for name in _TABLE_NAMES:
        yield from folder.glob(f".{name}.*.tmp")
    yield from (folder / CHUNKS_NAME).glob(".point*.tmp")


def stored_summary(folder: Path) -> tuple[SweepSpec, Summary]:
    """What a folder holds, finished or not. It takes no lock, so a running sweep can be looked at."""
    manifest = read_manifest(folder)
    if manifest is None:
        raise InputError(f"{folder}: holds no sweep: its {MANIFEST_NAME} is missing or damaged")
    spec, chunks = spec_of(manifest), Chunks(folder, manifest["fingerprint"])
    if chunks:
        return spec, summarise(spec, chunks)
    if (folder / SUMMARY_NAME).exists():
        return spec, read_summary(folder, spec)
    raise InputError(f"{folder}: holds no finished draws yet")
