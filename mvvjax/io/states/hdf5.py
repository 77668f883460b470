"""The arrays of an HDF5 file, which is also what MATLAB's version 7.3 writes."""

import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from mvvjax.io import limits
from mvvjax.io.array_files import Header, StoredArray
from mvvjax.model.errors import InputError

_PARTS = ("real", "imag")


@contextmanager
def hdf5_arrays(file: IO[bytes], is_matlab: bool) -> Iterator[dict[str, StoredArray]]:
    import h5py

    arrays = {}

    def add(name: str, item: Any) -> None:
        # MATLAB keeps the insides of cells and objects under #refs# and #subsystem#.
        if isinstance(item, h5py.Dataset) and item.shape is not None and not (is_matlab and name.startswith("#")):
            header = Header(item.shape[::-1] if is_matlab else item.shape, _dtype(item))
            arrays[name] = StoredArray(header, functools.partial(_read, item, header, is_matlab))

    try:
        with h5py.File(file, "r") as opened:
            opened.visititems(add)  # which follows no link to another file
            yield arrays
    except (KeyError, TypeError, OverflowError, OSError) as error:
        raise ValueError from error


def _dtype(dataset: Any) -> np.dtype:
    kind = np.asarray(dataset.attrs.get("MATLAB_class", "double")).astype(str).item()
    if not (kind in ("double", "single") or "int" in kind) or "MATLAB_empty" in dataset.attrs:
        return np.dtype(object)
    return np.result_type(dataset.dtype["real"], np.complex64) if dataset.dtype.names == _PARTS else dataset.dtype


def _read(dataset: Any, header: Header, is_matlab: bool) -> np.ndarray:
    if dataset.is_virtual or dataset.external:
        raise InputError("keeps this array in other files, which are never opened; save it whole")
    # A chunk is unpacked whole, however little of it the array takes.
    chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    if chunk_bytes > header.nbytes:
        limits.check_unpacked(chunk_bytes)
    if dataset.dtype.names == _PARTS:
        # HDF5 converts the fields by their names, and the two then lie as a complex number does.
        array = dataset.astype([(part, np.finfo(header.dtype).dtype) for part in _PARTS])[...].view(header.dtype)
    else:
        array = dataset[...]
    return array.T if is_matlab else array
