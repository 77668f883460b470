"""Tells a file's format from its first bytes, and unpacks one that is compressed."""

import importlib
import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO

from mvvjax.model.errors import InputError

MOST_UNPACKED_BYTES = 256 * 2**20
XLSX, MAT = "an Excel workbook (.xlsx)", "a MATLAB file (.mat)"
_COMPRESSED = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ\x00": "lzma"}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
# An archive's member that shows it to be a document.
_DOCUMENTS = {
    "xl/workbook.xml": XLSX,
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "content.xml": "an OpenDocument file (.ods)",
    "word/document.xml": "a Word document",
    "doc.kml": "a KML map (.kmz)",
}
_SIGNATURES = {
    b"MATLAB 5.0 MAT": MAT,
    b"MATLAB 7.3 MAT": "a MATLAB 7.3 file (.mat), which is HDF5",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array (.npy)",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook (.xls)",
    b"PAR1": "a Parquet file",
    b"ARROW1": "an Arrow or Feather file",
    b"SQLite format": "an SQLite database",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG image",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"<?xml": "an XML document",
    b"<!DOCTYPE html": "a web page (HTML)",
    b"version https://git-lfs": "a Git LFS pointer, and not the data itself",
    **dict.fromkeys((b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x0a\x0d\x0d\x0a"), "a packet capture (pcap)"),
    **dict.fromkeys((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"), "a Python pickle, which is never opened"),
}


def format_of(data: bytes) -> str:
    """Its name, or nothing for what may be text."""
    if data.startswith(_ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = archive.namelist()
        if names and all(name.endswith(".npy") for name in names):
            return "a NumPy archive (.npz)"
        return next((kind for member, kind in _DOCUMENTS.items() if member in names), "a zip archive")
    if data[257:263] in (b"ustar\x00", b"ustar "):
        return "a tar archive"
    return next((kind for signature, kind in _SIGNATURES.items() if data.startswith(signature)), "")


def unpacked(path: Path, data: bytes) -> tuple[bytes, str]:
    """The contents of a compressed file or of a zip archive's one file, or else the data itself; and its format."""
    import lzma

    try:
        for signature, module in _COMPRESSED.items():
            if data.startswith(signature):
                with importlib.import_module(module).open(io.BytesIO(data)) as file:
                    data = _limited(path, file)
                break
        if format_of(data) == "a zip archive":
            with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open(_only_member(path, archive)) as file:
                data = _limited(path, file)
        if data.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                _check_size(path, sum(member.file_size for member in archive.infolist()))
        return data, format_of(data)
    # RuntimeError is what zipfile raises for a password, or a method that it lacks.
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: cannot be unpacked: {error}") from None


def _only_member(path: Path, archive: zipfile.ZipFile) -> str:
    def is_hidden(name: str) -> bool:
        return any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)

    names = [each.filename for each in archive.infolist() if not each.is_dir() and not is_hidden(each.filename)]
    if len(names) != 1:
        listed = f" ({', '.join(map(repr, names[:8]))}{', ...' * (len(names) > 8)})" if names else ""
        raise InputError(f"{path}: is a zip archive of {len(names)} files{listed}; it must hold just the one to read")
    return names[0]


def _limited(path: Path, file: IO[bytes]) -> bytes:
    data = file.read(MOST_UNPACKED_BYTES + 1)
    _check_size(path, len(data))
    return data


def _check_size(path: Path, size: int) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise InputError(f"{path}: unpacks to over the limit of {MOST_UNPACKED_BYTES / 2**20:g} MB; unpack it yourself")
