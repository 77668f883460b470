"""The sizes that the variables of a MATLAB 5 file state. SciPy allocates them without a look at the shapes."""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

_FILE_HEADER_BYTES, _TAG_BYTES, _HEAD_BYTES = 128, 8, 4096
_COMPRESSED, _COMPLEX_FLAG, _OPAQUE_CLASS = 15, 0x800, 17
_NUMERIC_CLASSES = range(6, 16)


class Variable(NamedTuple):
    name: str
    is_complex: bool


def checked_variables(file: IO[bytes]) -> Iterator[Variable]:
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


def _variable(head: bytes, order: str) -> Iterator[Variable]:
    (flags,) = struct.unpack_from(order + "I", head, _TAG_BYTES)
    if flags & 0xFF == _OPAQUE_CLASS:  # which has no shape
        return
    start, size, place = _element(head, 2 * _TAG_BYTES, order)
    shape = struct.unpack_from(f"{order}{min(size, _HEAD_BYTES) // 4}i", head, start)
    start, size, place = _element(head, place, order)
    if start + size > len(head):
        raise ValueError("a name is too long")
    if flags & 0xFF in _NUMERIC_CLASSES and _element(head, place, order)[1] > 8 * math.prod(shape):
        raise ValueError("an array is larger than its shape")
    yield Variable(head[start : start + size].decode("latin1"), bool(flags & _COMPLEX_FLAG))


def _element(head: bytes, place: int, order: str) -> tuple[int, int, int]:
    """Where its data starts, its size, and where the next element starts."""
    kind, size = struct.unpack_from(order + "II", head, place)
    if kind >> 16:  # Up to four bytes are kept in the tag itself.
        return place + 4, kind >> 16, place + _TAG_BYTES
    return place + _TAG_BYTES, size, place + _TAG_BYTES + size + -size % 8
