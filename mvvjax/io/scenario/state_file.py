"""Joint channel states from a NumPy .npy or .npz file, or a MATLAB .mat file. Nothing is unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from mvvjax.io import array_files, formats
from mvvjax.io.scenario.matlab_tags import checked_variables
from mvvjax.io.text import path_advice
from mvvjax.model.checks import MAX_TABLE_ENTRIES
from mvvjax.model.errors import InputError, first_few

_GAINS_NAMES = ("gains", "states")
_LISTED_NAMES = 20


def read_states(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """The gains, and their probabilities if the file has them."""
    try:
        with path.open("rb") as file:
            head = file.read(512)
            if head.startswith(npy.MAGIC_PREFIX):
                _check_numbers(*array_files.read_header(file))
                return array_files.read_array(file), None
            if head.startswith(b"PK") or not (kind := formats.format_of(head)):
                return _read_archive(file)
            if kind == formats.MAT:
                return _read_matlab(file)
            raise InputError(f"is {kind}; save the states as .npy, .npz, or .mat with MATLAB's -v7")
    except InputError as error:
        problem = str(error)
    except OSError as error:
        problem = error.strerror + path_advice(path) if error.strerror else "is cut short or damaged"
    except array_files.DAMAGE:
        problem = "is not a whole .npy, .npz or .mat file; for a table, use [[channel.traces]] with joint = true"
    raise InputError(f"channel.states: {path}: {problem}")


def _read_archive(file: IO[bytes]) -> tuple[np.ndarray, np.ndarray | None]:
    with zipfile.ZipFile(file) as zipped:
        archive = array_files.ArrayArchive(zipped)

        def read(name: str) -> np.ndarray:
            _check_numbers(*archive.header(name))
            return archive.array(name)

        names = list(archive.members)
        return read(_gains_name(names)), read("probabilities") if "probabilities" in names else None


def _read_matlab(file: IO[bytes]) -> tuple[np.ndarray, np.ndarray | None]:
    from scipy.io import matlab

    variables = list(checked_variables(file))
    try:
        listed = {name: (shape, kind) for name, shape, kind in matlab.whosmat(file)}
        listed.pop("__function_workspace__", None)  # SciPy's name for the bytes behind function handles and objects
        # A saved workspace has its settings too.
        gains = _gains_name([name for name, (shape, _) in listed.items() if math.prod(shape) > 1])
        names = [name for name in (gains, "probabilities") if name in listed]
        for name in names:
            # Unpacking refuses a name that is there twice, of which SciPy lists the last and loads the first.
            (shape, kind), (variable,) = listed[name], (each for each in variables if each.name == name)
            is_number = kind in ("double", "single") or "int" in kind
            _check_numbers(shape, np.dtype(complex if variable.is_complex else float if is_number else object))
        arrays = matlab.loadmat(file, variable_names=names)
    except InputError:
        raise
    except (matlab.MatReadError, TypeError, KeyError, IndexError) as error:
        raise ValueError from error
    return np.ascontiguousarray(arrays[gains]), arrays["probabilities"].ravel() if len(names) > 1 else None


def _gains_name(names: list[str]) -> str:
    candidates = [name for name in _GAINS_NAMES if name in names][:1] or [
        name for name in names if name != "probabilities"
    ]
    if len(candidates) != 1:
        raise InputError(f"needs an array named 'gains'; it has {first_few(names, _LISTED_NAMES) or 'none'}")
    return candidates[0]


def _check_numbers(shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.kind == "c":
        raise InputError("holds complex amplitudes; save the power gains, abs(h) ** 2")
    if dtype.kind not in "fiu":
        raise InputError(f"must hold plain numbers, not {dtype}; pickled objects are never loaded")
    if math.prod(shape) > MAX_TABLE_ENTRIES:
        raise InputError(f"an array of shape {shape} is over the limit of {MAX_TABLE_ENTRIES:,} entries")
