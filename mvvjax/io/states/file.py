"""One array of a NumPy, MATLAB or HDF5 file. Nothing is unpickled, and nothing unpacked before its size is checked."""

import functools
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.lib import format as npy

from mvvjax.io import array_files, formats, limits
from mvvjax.io.array_files import Header, StoredArray
from mvvjax.io.states.axes import STATE, SUBCARRIER, USER, Axes
from mvvjax.io.states.hdf5 import hdf5_arrays
from mvvjax.io.states.matlab5 import matlab_arrays
from mvvjax.io.text import path_advice
from mvvjax.model.checks import MAX_TABLE_ENTRIES
from mvvjax.model.errors import InputError, first_few
from mvvjax.model.memory import host_room_bytes

_GAINS_NAMES, _PROBABILITIES = ("gains", "states"), "probabilities"
_ONLY_ARRAY = ""  # of a .npy file
_LISTED_NAMES = 20


class States(NamedTuple):
    array: np.ndarray
    axes: Axes
    probabilities: np.ndarray | None


def read_states(path: Path, name: str | None, axis_names: tuple[str, ...] | None, users: int) -> States:
    try:
        with path.open("rb") as file:
            kind = "" if (head := file.read(512)).startswith(b"PK") else formats.format_of(head)
            with _arrays(file, head, kind) as arrays:
                chosen, weights = arrays[_chosen(arrays, name)], arrays.get(_PROBABILITIES)
                _check_numbers(chosen.header, limits.MOST_ARRAY_ENTRIES)
                axes = Axes(chosen.header, axis_names, users, is_matlab=kind in (formats.MAT, formats.MAT_HDF5))
                _check_size(chosen.header, axes)
                if weights is not None:
                    _check_numbers(weights.header, MAX_TABLE_ENTRIES)
                return States(chosen.read(), axes, None if weights is None else weights.read().ravel())
    except InputError as error:
        problem = str(error)
    except OSError as error:
        problem = error.strerror + path_advice(path) if error.strerror else "is cut short or damaged"
    except array_files.DAMAGE:
        problem = (
            "is not a whole .npy, .npz or .mat file; in MATLAB or Octave save it with -v7, and for a table use "
            "[[channel.traces]] with joint = true"
        )
    raise InputError(f"channel.states: {path}: {problem}")


@contextmanager
def _arrays(file: IO[bytes], head: bytes, kind: str) -> Iterator[dict[str, StoredArray]]:
    if head.startswith(npy.MAGIC_PREFIX):
        yield {_ONLY_ARRAY: StoredArray(array_files.read_header(file), lambda: array_files.read_array(file))}
    elif kind == formats.MAT:
        yield matlab_arrays(file)
    elif kind in (formats.HDF5, formats.MAT_HDF5):
        with hdf5_arrays(file, is_matlab=kind == formats.MAT_HDF5) as arrays:
            yield arrays
    elif kind:
        raise InputError(f"is {kind}; save the states as .npy, .npz, .mat or HDF5")
    else:
        with zipfile.ZipFile(file) as zipped:
            archive = array_files.ArrayArchive(zipped)
            names = [name for name, member in archive.members.items() if member.filename.endswith(".npy")]
            if not names:
                raise InputError("holds no NumPy array; save a tensor with numpy.save, since pickles are never opened")
            yield {name: StoredArray(archive.header(name), functools.partial(archive.array, name)) for name in names}


def _chosen(arrays: dict[str, StoredArray], name: str | None) -> str:
    if name is not None and _ONLY_ARRAY in arrays:
        raise InputError("is one array, which has no name; leave out channel.array")
    others = [each for each in arrays if each != _PROBABILITIES]
    # A saved workspace has its settings too.
    tables = [each for each in others if arrays[each].header.size > 1 and arrays[each].header.dtype.kind in "fiuc"]
    if name is None:
        found = [each for each in _GAINS_NAMES if each in (tables or others)][:1] or tables or others
    else:
        found = [name] if name in arrays else [each for each in arrays if _plain(each) == _plain(name)]
    if len(found) == 1:
        return found[0]
    listed = first_few([f"{each:.60}" for each in tables or others], _LISTED_NAMES)
    problem = "needs an array named 'gains'" if name is None else f"has no array {name!r:.60}"
    advice = ""
    if largest := max(tables, key=lambda each: arrays[each].header.size, default=""):
        line = f"array = {json.dumps(largest[:60], ensure_ascii=False)}"
        advice = f"; for the largest, of shape {arrays[largest].header.shape}, write {line} under [channel]"
    raise InputError(f"{problem}; it has {listed or 'none'}{advice}")


def _plain(name: str) -> str:
    """A field of a MATLAB structure is written with a dot, and HDF5 stores it under a slash."""
    return name.strip(" /").replace(".", "/").casefold()


def _check_numbers(header: Header, most: int) -> None:
    if header.dtype.kind not in "fiuc":
        raise InputError(f"must hold plain numbers, not {header.dtype}; pickled objects are never loaded")
    if header.size > most:
        raise InputError(f"an array of shape {header.shape} is over the limit of {most:,} entries")


def _check_size(header: Header, axes: Axes) -> None:
    if axes.length(STATE) * axes.length(SUBCARRIER) * axes.length(USER) > MAX_TABLE_ENTRIES:
        raise InputError(f"an array of shape {header.shape} is over the limit of {MAX_TABLE_ENTRIES:,} gains")
    # Readers can hold an array's two parts, and the array.
    if header.nbytes > limits.MOST_UNPACKED_BYTES and 2 * header.nbytes > host_room_bytes():
        raise InputError(f"unpacks to {header.nbytes / 1e9:.1f} GB, which is too much for the memory here")
