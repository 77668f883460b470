"""The arrays of a MATLAB file up to version 7.

SciPy reads them, but cannot list a file that holds a string or a table, and allocates whatever size a file states.
"""

import functools
import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from mvvjax.io.array_files import Header, StoredArray

_FILE_HEADER_BYTES, _TAG_BYTES, _HEAD_BYTES = 128, 8, 4096
_COMPRESSED, _COMPLEX_FLAG, _LOGICAL_FLAG, _OPAQUE_CLASS = 15, 0x800, 0x200, 17
_NUMERIC_CLASSES = range(6, 16)
# Any other kind of data in an array can crash SciPy.
_NUMBER_KINDS = (*range(1, 8), 9, 12, 13)


class _Element(NamedTuple):
    kind: int
    start: int  # of its data
    size: int
    end: int  # where the next one starts


def matlab_arrays(file: IO[bytes]) -> dict[str, StoredArray]:
    # The bytes behind function handles and objects have no name.
    variables = [(name, header) for name, header in _variables(file) if name]
    if len(dict(variables)) < len(variables):
        raise ValueError("a name is there twice")
    return {name: StoredArray(header, functools.partial(_read, file, name)) for name, header in variables}


def _read(file: IO[bytes], name: str) -> np.ndarray:
    from scipy.io import matlab

    try:
        return matlab.loadmat(file, variable_names=[name])[name]
    except (matlab.MatReadError, TypeError, KeyError, IndexError) as error:
        raise ValueError from error


def _variables(file: IO[bytes]) -> Iterator[tuple[str, Header]]:
    """Raises ValueError if a name, a shape or an array of numbers states more bytes than it can have."""
    file.seek(_FILE_HEADER_BYTES - 2)
    order = "<" if file.read(2) == b"IM" else ">"
    try:
        while tag := file.read(_TAG_BYTES):
            kind, size = struct.unpack(order + "II", tag)
            end, head = file.tell() + size, file.read(min(size, 2 * _HEAD_BYTES))
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(head, _HEAD_BYTES)[_TAG_BYTES:]
            yield from _variable(head, order)
            file.seek(end)
    except struct.error as error:
        raise ValueError from error


def _variable(head: bytes, order: str) -> Iterator[tuple[str, Header]]:
    (flags,) = struct.unpack_from(order + "I", head, _TAG_BYTES)
    if flags & 0xFF == _OPAQUE_CLASS:  # which has no shape
        return
    sizes = _element(head, 2 * _TAG_BYTES, order)
    shape = struct.unpack_from(f"{order}{min(sizes.size, _HEAD_BYTES) // 4}i", head, sizes.start)
    name = _element(head, sizes.end, order)
    if name.start + name.size > len(head) or min(shape, default=0) < 0:
        raise ValueError("a name is too long, or a length is negative")
    dtype = np.dtype(object)
    if flags & 0xFF in _NUMERIC_CLASSES and not flags & _LOGICAL_FLAG:
        dtype, parts = np.dtype(complex if flags & _COMPLEX_FLAG else float), [_element(head, name.end, order)]
        if flags & _COMPLEX_FLAG and parts[0].end + _TAG_BYTES <= len(head):
            parts.append(_element(head, parts[0].end, order))
        if any(part.kind not in _NUMBER_KINDS or part.size > 8 * math.prod(shape) for part in parts):
            raise ValueError("an array holds no numbers, or is larger than its shape")
    yield head[name.start : name.start + name.size].decode("latin1"), Header(shape, dtype)


def _element(head: bytes, place: int, order: str) -> _Element:
    kind, size = struct.unpack_from(order + "II", head, place)
    if kind >> 16:  # Up to four bytes are kept in the tag itself.
        return _Element(kind & 0xFFFF, place + 4, kind >> 16, place + _TAG_BYTES)
    return _Element(kind, place + _TAG_BYTES, size, place + _TAG_BYTES + size + -size % 8)
