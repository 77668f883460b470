"""Tells a file's format from its first bytes."""

import io
import zipfile

XLSX, MAT, ZIP, TAR = "an Excel workbook (.xlsx)", "a MATLAB file (.mat)", "a zip archive", "a tar archive"
HDF5, MAT_HDF5 = "an HDF5 file", "a MATLAB 7.3 file (.mat), which is HDF5"
_ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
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
    b"MATLAB 7.": MAT_HDF5,
    b"\x89HDF": HDF5,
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
    if data.startswith(_ZIP_STARTS):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = archive.namelist()
        if names and all(name.endswith(".npy") for name in names):
            return "a NumPy archive (.npz)"
        return next((kind for member, kind in _DOCUMENTS.items() if member in names), ZIP)
    if data[257:263] in (b"ustar\x00", b"ustar "):
        return TAR
    return next((kind for signature, kind in _SIGNATURES.items() if data.startswith(signature)), "")
