"""Text files as people save them."""

import codecs
import io
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mvvjax.model.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# Which bytes of every four are zero in mostly Latin text that has no mark.
_ZERO_BYTES = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
BACKSLASH_ADVICE = (
    "between double quotes a backslash begins an escape, so write a Windows path with forward slashes, as "
    '"C:/logs/test.csv", or between single quotes'
)
_SNIFFED_BYTES = 4096
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1a]")
_LEADING_MARKS = re.compile(rb"(?:\xef\xbb\xbf){0,16}")
_PIECE_BYTES = 2**20


def read_text(path: str | Path) -> str:
    """The file's text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or cp1252, with or without a BOM."""
    data = read_bytes(path)
    try:
        return utf8_of(data).decode()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_bytes(path: str | Path) -> bytes:
    try:
        return Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None


def utf8_of(data: bytes) -> bytes:
    """What `read_text` gives, as UTF-8. A string would take four bytes for every character if one were an emoji."""
    data = _as_utf8(data)
    marks = _LEADING_MARKS.match(data)
    # Loggers that lose power leave zeros at the end, and DOS tools leave Ctrl-Z.
    data = data[marks.end() if marks else 0 :].rstrip(b"\x00\x1a")
    if _CONTROL.search(data, 0, _SNIFFED_BYTES):
        raise InputError("is not a text file; unpack it, or save it as plain text")
    for line_end in (b"\r\r\n", b"\r\n", b"\r") if b"\r" in data else ():
        data = data.replace(line_end, b"\n")
    return data


def unreadable(path: str | Path, error: Exception) -> InputError:
    return InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}{path_advice(path)}")


def path_advice(path: str | Path) -> str:
    """For a file that is not there."""
    if re.search(r"[\b\t\n\f\r]", str(path)):
        return f"; {BACKSLASH_ADVICE}"
    return "; on this system a backslash does not separate folders, so write /" * ("\\" in str(path) and os.sep == "/")


def _as_utf8(data: bytes) -> bytes:
    if not (encoding := _wide_encoding(data[:_SNIFFED_BYTES])):
        try:
            for _ in _decoded(data, "utf-8", "strict"):
                pass
            return data
        except UnicodeDecodeError:
            data, encoding = data.removeprefix(codecs.BOM_UTF8), "cp1252"
    utf8 = io.BytesIO()
    utf8.writelines(piece.encode() for piece in _decoded(data, encoding, "replace"))
    return utf8.getvalue()


def _decoded(data: bytes, encoding: str, errors: str) -> Iterator[str]:
    pieces = (data[start : start + _PIECE_BYTES] for start in range(0, len(data), _PIECE_BYTES))
    return codecs.iterdecode(pieces, encoding, errors)


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    first, second, third, fourth = (head[place::4].count(0) > len(head) / 8 for place in range(4))
    return _ZERO_BYTES.get((first, second, third, fourth))


def value_text(value: Any) -> str:
    """A varied key's value, for a table cell, a label or a message."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def point_text(values: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in values.items())
