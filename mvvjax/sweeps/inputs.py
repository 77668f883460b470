"""What a sweep read from other files. A folder keeps it as arrays, so that it can rebuild any draw wherever it goes."""

import hashlib
import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from mvvjax.channels.laws import IndependentLevels, JointStates, Law
from mvvjax.io.array_files import DAMAGE, ArrayArchive
from mvvjax.io.atomic import atomic_write
from mvvjax.model.channel import Channel
from mvvjax.model.errors import InputError

INPUTS_NAME = "inputs"
Arrays = dict[str, np.ndarray]


def channel_sha256(channel: Channel) -> str:
    digest = hashlib.sha256(repr((channel.gains.shape, channel.sampled)).encode())
    digest.update(channel.gains.tobytes())
    digest.update(channel.probabilities.tobytes())
    return digest.hexdigest()


def arrays_sha256(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(repr((name, array.shape)).encode())
        digest.update(array.astype("<f8").tobytes())
    return digest.hexdigest()


def requests_sha256(rows: np.ndarray) -> str:
    return arrays_sha256({"requests": rows})


def arrays_of(law: Law) -> Arrays:
    if isinstance(law, JointStates):
        return {"gains": law.gains, "probabilities": law.probabilities}
    assert isinstance(law, IndependentLevels), "no file holds a fading law"
    counts = np.array([len(own) for own in law.levels])
    return {"gains": np.concatenate(law.levels), "probabilities": np.concatenate(law.probabilities), "counts": counts}


def law_of(arrays: Arrays) -> Law:
    if "counts" not in arrays:
        return JointStates(arrays["gains"], arrays["probabilities"])
    ends = arrays["counts"].cumsum()[:-1]
    return IndependentLevels(np.split(arrays["gains"], ends), np.split(arrays["probabilities"], ends))


def store(folder: Path, arrays: Arrays) -> None:
    (folder / INPUTS_NAME).mkdir(exist_ok=True)
    with atomic_write(_path(folder, arrays_sha256(arrays))) as file:
        np.savez_compressed(file, **arrays)  # type: ignore[arg-type]


def has(folder: Path, sha256: str) -> bool:
    return _read(folder, sha256) is not None


def requests_held(folder: Path, records: dict[str, dict[str, Any]]) -> Arrays:
    """Those of a manifest's requests files that the folder still has."""
    found = {name: _read(folder, record["sha256"]) for name, record in records.items()}
    return {name: arrays["requests"] for name, arrays in found.items() if arrays}


def stored(folder: Path, sha256: str) -> Arrays:
    if (arrays := _read(folder, sha256)) is None:
        raise InputError(f"{_path(folder, sha256)}: is missing or damaged; run the sweep again, which restores it")
    return arrays


def _read(folder: Path, sha256: str) -> Arrays | None:
    try:
        # In a file, a damaged offset would raise OSError, as a failing disk does.
        with zipfile.ZipFile(io.BytesIO(_path(folder, sha256).read_bytes())) as zipped:
            archive = ArrayArchive(zipped)
            arrays = {name: archive.array(name) for name in archive.members}
    except (*DAMAGE, FileNotFoundError, TypeError):
        return None
    return arrays if arrays_sha256(arrays) == sha256 else None


def _path(folder: Path, sha256: str) -> Path:
    return folder / INPUTS_NAME / f"{Path(sha256).name[:32]}.npz"
