"""Joint channel states from a NumPy .npy or .npz file, or a MATLAB .mat file. Nothing is unpickled."""

import math
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from mvvjax.io import formats
from mvvjax.io.text import path_advice
from mvvjax.model.checks import MAX_TABLE_ENTRIES
from mvvjax.model.errors import InputError

_GAINS_NAMES = ("gains", "states")
_DAMAGE = (ValueError, EOFError, SyntaxError, TokenError, RuntimeError, zipfile.BadZipFile, zlib.error)


def read_states(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """The gains, and their probabilities if the file has them."""
    try:
        with path.open("rb") as file:
            head = file.read(512)
            if head.startswith(npy.MAGIC_PREFIX):
                return _read_array(file), None
            if head.startswith(b"PK") or not (kind := formats.format_of(head)):
                return _read_archive(file)
            if kind == formats.MAT:
                return _read_matlab(file)
            raise InputError(f"is {kind}; save the states as .npy, .npz, or .mat with MATLAB's -v7")
    except InputError as error:
        problem = str(error)
    except OSError as error:
        problem = error.strerror + path_advice(path) if error.strerror else "is cut short or damaged"
    except _DAMAGE:
        problem = "is not a whole .npy, .npz or .mat file; for a table, use [[channel.traces]] with joint = true"
    raise InputError(f"channel.states: {path}: {problem}")


def _read_archive(file: IO[bytes]) -> tuple[np.ndarray, np.ndarray | None]:
    with zipfile.ZipFile(file) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}

        def read(name: str) -> np.ndarray:
            with archive.open(members[name]) as member:
                return _read_array(member)

        return read(_gains_name(list(members))), read("probabilities") if "probabilities" in members else None


def _read_matlab(file: IO[bytes]) -> tuple[np.ndarray, np.ndarray | None]:
    from scipy.io import matlab

    try:
        listed = {name: (shape, kind) for name, shape, kind in matlab.whosmat(file)}
        # A saved workspace has its settings too.
        gains = _gains_name([name for name, (shape, _) in listed.items() if math.prod(shape) > 1])
        names = [name for name in (gains, "probabilities") if name in listed]
        for shape, kind in map(listed.__getitem__, names):
            _check_numbers(shape, np.dtype(float if kind in ("double", "single") or "int" in kind else object))
        arrays = matlab.loadmat(file, variable_names=names)
    except InputError:
        raise
    except (matlab.MatReadError, TypeError, KeyError, IndexError) as error:
        raise ValueError from error
    for name in names:
        _check_numbers(arrays[name].shape, arrays[name].dtype)
    return np.ascontiguousarray(arrays[gains]), arrays["probabilities"].ravel() if len(names) > 1 else None


def _gains_name(names: list[str]) -> str:
    candidates = [name for name in _GAINS_NAMES if name in names][:1] or [
        name for name in names if name != "probabilities"
    ]
    if len(candidates) != 1:
        raise InputError(f"needs an array named 'gains'; it has {', '.join(names) or 'none'}")
    return candidates[0]


def _read_array(file: IO[bytes]) -> np.ndarray:
    """Checks the header first, since it alone decides how much memory the array takes."""
    file.seek(0)
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    _check_numbers(shape, dtype)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _check_numbers(shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.kind == "c":
        raise InputError("holds complex amplitudes; save the power gains, abs(h) ** 2")
    if dtype.kind not in "fiu":
        raise InputError(f"must hold plain numbers, not {dtype}; pickled objects are never loaded")
    if math.prod(shape) > MAX_TABLE_ENTRIES:
        raise InputError(f"an array of shape {shape} is over the limit of {MAX_TABLE_ENTRIES:,} entries")
