"""Text files as people save them."""

import codecs
import json
import os
import re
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
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")


def read_text(path: str | Path) -> str:
    """The file's text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or cp1252, with or without a BOM."""
    return text_of(path, read_bytes(path))


def read_bytes(path: str | Path) -> bytes:
    try:
        return Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None


def text_of(path: str | Path, data: bytes) -> str:
    # Loggers that lose power leave zeros at the end, and DOS tools leave Ctrl-Z.
    text = _decode(data).lstrip("\ufeff").rstrip("\x00\x1a")
    if _CONTROL.search(text, 0, _SNIFFED_BYTES):
        raise InputError(f"{path}: is not a text file; unpack it, or save it as plain text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def unreadable(path: str | Path, error: Exception) -> InputError:
    return InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}{path_advice(path)}")


def path_advice(path: str | Path) -> str:
    """For a file that is not there."""
    if re.search(r"[\b\t\n\f\r]", str(path)):
        return f"; {BACKSLASH_ADVICE}"
    return "; on this system a backslash does not separate folders, so write /" * ("\\" in str(path) and os.sep == "/")


def _decode(data: bytes) -> str:
    if encoding := _wide_encoding(data[:_SNIFFED_BYTES]):
        return data.decode(encoding, errors="replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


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
