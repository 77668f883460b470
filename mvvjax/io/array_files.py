"""NumPy's .npy and .npz files. A header alone decides how much memory an array takes, so it can be read first."""

import io
import math
import zipfile
import zlib
from collections.abc import Callable
from tokenize import TokenError
from typing import IO, NamedTuple

import numpy as np
from numpy.lib import format as npy

from mvvjax.io.unpacking import open_member

DAMAGE = (ValueError, EOFError, SyntaxError, TokenError, RuntimeError, zipfile.BadZipFile, zlib.error)
# NumPy refuses a longer header, but only after it has read all of it.
HEADER_BYTES = 2**14


class Header(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize


class StoredArray(NamedTuple):
    header: Header
    read: Callable[[], np.ndarray]  # The caller checks the header first.


def read_header(file: IO[bytes]) -> Header:
    file.seek(0)
    head = io.BytesIO(file.read(HEADER_BYTES))
    read = npy.read_array_header_1_0 if npy.read_magic(head) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(head)
    if min(shape, default=0) < 0:
        raise ValueError("a negative size")
    return Header(shape, dtype)


def read_array(file: IO[bytes]) -> np.ndarray:
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


class ArrayArchive:
    """The arrays of a .npz file, by name."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}

    def header(self, name: str) -> Header:
        with open_member(self._archive, self.members[name], HEADER_BYTES) as file:
            return read_header(file)

    def array(self, name: str) -> np.ndarray:
        """The caller checks the header first."""
        with open_member(self._archive, self.members[name], HEADER_BYTES + self.header(name).nbytes) as file:
            return read_array(file)
