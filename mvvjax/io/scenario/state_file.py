"""Joint channel states from a NumPy .npy or .npz file. Nothing is unpickled."""

import math
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from mvvjax.model.checks import MAX_TABLE_ENTRIES
from mvvjax.model.errors import InputError

_GAINS_NAMES = ("gains", "states")
_DAMAGE = (ValueError, EOFError, SyntaxError, TokenError, RuntimeError, zipfile.BadZipFile, zlib.error)


def read_states(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """The gains, and their probabilities if the file has them."""
    try:
        with path.open("rb") as file:
            is_one_array = file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX
            return (_read_array(file), None) if is_one_array else _read_archive(file)
    except InputError as error:
        problem = str(error)
    except OSError as error:
        problem = error.strerror or "cannot be read"
    except _DAMAGE:
        problem = "is not a whole .npy or .npz file; for a text file, use [[channel.traces]] with joint = true"
    raise InputError(f"channel.states: {path}: {problem}")


def _read_archive(file: IO[bytes]) -> tuple[np.ndarray, np.ndarray | None]:
    with zipfile.ZipFile(file) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}

        def read(name: str) -> np.ndarray:
            with archive.open(members[name]) as member:
                return _read_array(member)

        others = [name for name in members if name != "probabilities"]
        candidates = [name for name in _GAINS_NAMES if name in members][:1] or others
        if len(candidates) != 1:
            raise InputError(f"needs an array named 'gains'; it has {', '.join(members) or 'none'}")
        return read(candidates[0]), read("probabilities") if "probabilities" in members else None


def _read_array(file: IO[bytes]) -> np.ndarray:
    """Checks the header first, since it alone decides how much memory the array takes."""
    file.seek(0)
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.kind == "c":
        raise InputError("holds complex amplitudes; save the power gains, abs(h) ** 2")
    if dtype.kind not in "fiu":
        raise InputError(f"must hold plain numbers, not {dtype}; pickled objects are never loaded")
    if math.prod(shape) > MAX_TABLE_ENTRIES:
        raise InputError(f"an array of shape {shape} is over the limit of {MAX_TABLE_ENTRIES:,} entries")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
