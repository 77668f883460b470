"""Claims a folder for one run of one sweep."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mvvjax.model.errors import InputError
from mvvjax.plots.sweep import PLOT_NAMES
from mvvjax.sweeps import inputs, own_cells
from mvvjax.sweeps.checked_points import unchanged_cell
from mvvjax.sweeps.chunks import CHUNKS_NAME, Chunks
from mvvjax.sweeps.definition import Sweep
from mvvjax.sweeps.manifest import (
    MANIFEST_NAME,
    RECORDS_INPUTS,
    Manifest,
    as_if_first_format,
    continued,
    describe,
    read_manifest,
    write_manifest,
)
from mvvjax.sweeps.tables import RESULTS_NAME, SUMMARY_NAME

LOCK_NAME = ".lock"
TABLE_NAMES = (MANIFEST_NAME, RESULTS_NAME, SUMMARY_NAME)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system drops the lock when its process dies, so a killed run leaves nothing to clear."""
    from filelock import FileLock, SoftFileLock, Timeout

    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; the results need a folder")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK_NAME)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        # Where the file system has no locks, filelock uses a marker file, which outlives a killed run.
        stale = f"; if there is none, delete {LOCK_NAME}" if isinstance(lock, SoftFileLock) else ""
        raise InputError(
            f"{folder}: another run is writing to it; wait for that run, or choose another folder{stale}"
        ) from None
    except NotImplementedError:
        raise InputError(f"{folder}: its file system has no locks; choose another, or upgrade filelock") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def claimed(folder: Path, sweep: Sweep) -> Iterator[tuple[Manifest, Chunks]]:
    """Yields the work that the folder already holds. The manifest says `finished` once the block has succeeded."""
    with locked(folder):
        if (stored := read_manifest(folder)) is None:
            manifest, chunks = _without_manifest(folder, sweep)
        else:
            manifest = continued(folder, stored, sweep)
            chunks = Chunks(folder, manifest, sweep.requests_files)
        for path in (*chunks.damaged, *_abandoned_drafts(folder)):
            path.unlink(missing_ok=True)
        _store_inputs(folder, sweep)
        if function := sweep.cell_function:
            earlier = manifest.get("cells", [])
            manifest["cells"] = own_cells.stored_blocks(folder, earlier, function, sweep.spec.seed, sweep.spec.draws)
        write_manifest(folder, manifest)
        yield manifest, chunks
        write_manifest(folder, manifest | {"finished": True})


def _without_manifest(folder: Path, sweep: Sweep) -> tuple[Manifest, Chunks]:
    """One sound chunk proves whose folder this is, even if the manifest is lost. It does not vouch for own cells."""
    manifest = describe(sweep)
    chunks, older = Chunks(folder, manifest, sweep.requests_files), as_if_first_format(sweep, manifest)
    if chunks.of_other_points and len(with_older := Chunks(folder, older, sweep.requests_files)) > len(chunks):
        manifest, chunks = older, with_older
    has_requests = all(inputs.has(folder, each["sha256"]) for each in manifest["requests_files"].values())
    if sweep.cell_function or not (chunks and has_requests):
        for path in (*(folder / name for name in (*TABLE_NAMES, *PLOT_NAMES)), *folder.glob(f"{CHUNKS_NAME}/point*")):
            if path.exists():
                name = path.relative_to(folder)
                raise InputError(f"{folder}: holds {name}, which is not from this sweep; choose another folder")
    return manifest | {RECORDS_INPUTS: not chunks}, chunks


def _store_inputs(folder: Path, sweep: Sweep) -> None:
    for arrays in ({"requests": rows} for rows in sweep.requests_files.values()):
        if not inputs.has(folder, inputs.arrays_sha256(arrays)):
            inputs.store(folder, arrays)
    for sha256, point in {point.law_sha256: place for place, point in enumerate(sweep.points)}.items():
        if sha256 and not inputs.has(folder, sha256):
            inputs.store(folder, inputs.arrays_of(unchanged_cell(sweep, point).source.law))


def _abandoned_drafts(folder: Path) -> Iterator[Path]:
    """What `atomic_write` leaves behind when its process is killed."""
    for name in TABLE_NAMES:
        yield from folder.glob(f".{name}.*.tmp")
    yield from (folder / CHUNKS_NAME).glob(".point*.tmp")
    yield from (folder / inputs.INPUTS_NAME).glob(".*.npz.*.tmp")
