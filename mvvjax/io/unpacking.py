"""Unpacks compressed files and the members of zip archives, and stops at the limit on their size."""

import importlib
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from types import ModuleType
from typing import IO

from mvvjax.io import formats, limits
from mvvjax.model.errors import InputError, first_few

_SIGNATURES = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY|\x17rE8P)", "lzma": rb"\xfd7zXZ\x00"}
_METHOD_NAMES = {"gzip": "gzip", "bz2": "bzip2", "lzma": "xz (LZMA)"}
# zipfile unpacks all that it has read of these at once, and 50 bytes of bzip2 can hold 45 MB.
_UNBOUNDED_METHODS = {zipfile.ZIP_BZIP2: "bz2", zipfile.ZIP_LZMA: "lzma"}
_SAFE_READ_BYTES = 64
_DIRECTORY_ENTRY = b"PK\x01\x02"


def unpacked(data: bytes) -> tuple[bytes, str]:
    """The contents of a compressed file or of a zip archive's one file, or else the data itself; and its format."""
    with _naming_damage():
        for module, signature in _SIGNATURES.items():
            if re.match(signature, data):
                with _codec(module).open(io.BytesIO(data)) as file:
                    data = _limited(file)
                break
        if (kind := _format_of(data)) == formats.ZIP:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                member = _only_member(archive)
                limits.check_unpacked(member.file_size)
                with open_member(archive, member) as file:
                    data = _limited(file)
            kind = _format_of(data)
        return data, kind


def open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, most: int = sys.maxsize) -> IO[bytes]:
    """Never holds much more than `most` bytes or the member's stated size, even if that is false."""
    if member.compress_type not in _UNBOUNDED_METHODS:
        return archive.open(member)
    _codec(_UNBOUNDED_METHODS[member.compress_type])
    contents = io.BytesIO()
    with _naming_damage(), archive.open(member) as file:
        assert isinstance(file, zipfile.ZipExtFile)
        file.MIN_READ_SIZE = _SAFE_READ_BYTES
        while contents.tell() < most and (piece := file.read1(_SAFE_READ_BYTES)):
            contents.write(piece)
    contents.seek(0)
    return contents


def _codec(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"is compressed with {_METHOD_NAMES[module]}, and this Python was built without its {module} module; "
            "unpack it yourself"
        ) from None


@contextmanager
def _naming_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        # RuntimeError is what zipfile raises for a password, or a method that it lacks.
        damage = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)
        if isinstance(error, (*damage, getattr(sys.modules.get("lzma"), "LZMAError", OSError))):
            raise InputError(f"cannot be unpacked: {error}") from None
        raise


def _format_of(data: bytes) -> str:
    # Opening an archive makes an object for each entry.
    if data.startswith(b"PK") and data.count(_DIRECTORY_ENTRY) > limits.MOST_MEMBERS:
        raise InputError(f"is a zip archive over the limit of {limits.MOST_MEMBERS:,} files")
    return formats.format_of(data)


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    def is_hidden(name: str) -> bool:
        return any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)

    names = [each.filename for each in archive.infolist() if not each.is_dir() and not is_hidden(each.filename)]
    if len(names) != 1:
        listed = f" ({first_few([repr(name) for name in names])})" if names else ""
        raise InputError(f"is a zip archive of {len(names)} files{listed}; it must hold just the one to read")
    return archive.getinfo(names[0])


def _limited(file: IO[bytes]) -> bytes:
    contents = io.BytesIO()
    while piece := file.read(limits.MB):
        limits.check_unpacked(contents.tell() + len(piece))
        contents.write(piece)
    return contents.getvalue()
