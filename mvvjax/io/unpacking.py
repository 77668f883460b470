"""Unpacks compressed files and the members of archives, and stops at the limit on their size."""

import importlib
import io
import itertools
import re
import sys
import tarfile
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


def unpacked(data: bytes, member: str | None) -> tuple[bytes, str]:
    """The contents of a compressed file or of an archive's member, or else the data itself; and its format."""
    with _naming_damage():
        data = _decompressed(data)
        if (kind := _format_of(data)) not in (formats.ZIP, formats.TAR):
            if member is not None:
                raise InputError("is no zip or tar archive, so it has no member; leave that key out")
            return data, kind
        data = _decompressed(_from_zip(data, member) if kind == formats.ZIP else _from_tar(data, member))
        return data, _format_of(data)


def _decompressed(data: bytes) -> bytes:
    for module, signature in _SIGNATURES.items():
        if re.match(signature, data):
            with _codec(module).open(io.BytesIO(data)) as file:
                return _limited(file)
    return data


def _from_zip(data: bytes, name: str | None) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        member = archive.getinfo(_chosen([each.filename for each in archive.infolist() if not each.is_dir()], name))
        limits.check_unpacked(member.file_size)
        with open_member(archive, member) as file:
            return _limited(file)


def _from_tar(data: bytes, name: str | None) -> bytes:
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        members = list(itertools.islice(archive, limits.MOST_MEMBERS + 1))
        if len(members) > limits.MOST_MEMBERS:
            raise InputError(f"is a tar archive over the limit of {limits.MOST_MEMBERS:,} files")
        files = {each.name: each for each in members if each.isfile()}
        return _limited(archive.extractfile(files[_chosen(list(files), name)]) or io.BytesIO())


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
        damage = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile, tarfile.TarError)
        if isinstance(error, (*damage, getattr(sys.modules.get("lzma"), "LZMAError", OSError))):
            raise InputError(f"cannot be unpacked: {error}") from None
        raise


def _format_of(data: bytes) -> str:
    # Opening an archive makes an object for each entry.
    if data.startswith(b"PK") and data.count(_DIRECTORY_ENTRY) > limits.MOST_MEMBERS:
        raise InputError(f"is a zip archive over the limit of {limits.MOST_MEMBERS:,} files")
    return formats.format_of(data)


def _chosen(names: list[str], wanted: str | None) -> str:
    """The end of a path will do, in any letter case."""

    def parts(name: str) -> tuple[str, ...]:
        return PurePosixPath(name.replace("\\", "/").casefold()).parts

    if wanted in names:
        return wanted
    shown = [name for name in names if not any(part.startswith((".", "__macosx")) for part in parts(name))]
    end = parts(wanted or "")
    found = [name for name in shown if not end or parts(name)[-len(end) :] == end]
    if len(found) == 1:
        return found[0]
    listed = first_few([f"{name!r:.100}" for name in found or shown]) or "none"
    if not found and wanted:
        raise InputError(f"has no member {wanted!r:.100}; its files are {listed}")
    raise InputError(f"is an archive of {len(found)} files ({listed}); unpack one, or name it as a trace's member")


def _limited(file: IO[bytes]) -> bytes:
    contents = io.BytesIO()
    while piece := file.read(limits.MB):
        limits.check_unpacked(contents.tell() + len(piece))
        contents.write(piece)
    return contents.getvalue()
