"""What a workbook's sheets share: their list, the strings and the date formats (ECMA-376, part 1, clause 18)."""

import array
import datetime
import posixpath
import zipfile
from typing import NamedTuple

from openpyxl.styles import numbers
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from mvvjax.io.workbook.xml_stream import Handler, elements, feed

_WORKBOOK, _RELATIONSHIPS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
NUMBER, DATE, DURATION = range(3)


class Sheet(NamedTuple):
    name: str
    is_visible: bool


class SharedStrings(Handler):
    """In one buffer, since there can be millions of short ones."""

    def __init__(self) -> None:
        self._utf8, self._starts = bytearray(), array.array("q", [0])
        self._is_phonetic = False

    def __getitem__(self, index: int) -> str:
        return self._utf8[self._starts[index] : self._starts[index + 1]].decode()

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "t" and not self._is_phonetic:
            self.texts = []
        elif name == "rPh":
            self._is_phonetic = True

    def end(self, name: str) -> None:
        if name == "si":
            self._starts.append(len(self._utf8))
        elif name == "rPh":
            self._is_phonetic = False
        elif self.texts is not None:
            self._utf8 += "".join(self.texts).replace("_x005F_", "_").encode()
            self.texts = None


class Book(NamedTuple):
    sheets: dict[str, Sheet]  # by the name of the part
    strings: SharedStrings
    styles: bytes  # NUMBER, DATE or DURATION for each
    epoch: datetime.datetime


def read_book(archive: zipfile.ZipFile) -> Book:
    parts, sheets, strings, epoch = _parts(archive), {}, SharedStrings(), WINDOWS_EPOCH
    for name, attributes in elements(archive, _WORKBOOK):
        if name == "workbookPr" and attributes and attributes.get("date1904") in ("1", "true"):
            epoch = MAC_EPOCH
        elif name == "sheet" and attributes:
            key = next((value for key, value in attributes.items() if key.endswith(":id")), "")
            if part := parts["worksheet"].get(key):
                sheets[part] = Sheet(attributes["name"], attributes.get("state", "visible") == "visible")
    if part := _only_part(archive, parts, "sharedStrings"):
        for _ in feed(archive, part, strings):
            pass
    part = _only_part(archive, parts, "styles")
    return Book(sheets, strings, _styles(archive, part) if part else b"", epoch)


def _parts(archive: zipfile.ZipFile) -> dict[str, dict[str, str]]:
    """Those that the archive holds, by kind and then by id."""
    parts: dict[str, dict[str, str]] = {"worksheet": {}, "sharedStrings": {}, "styles": {}}
    held = {name.lower(): name for name in archive.namelist()}
    for name, attributes in elements(archive, _RELATIONSHIPS):
        if name == "Relationship" and attributes and (kind := attributes["Type"].rpartition("/")[2]) in parts:
            path = posixpath.normpath(posixpath.join("/xl", attributes["Target"])).lstrip("/")
            if path.lower() in held:
                parts[kind][attributes["Id"]] = held[path.lower()]
    return parts


def _only_part(archive: zipfile.ZipFile, parts: dict[str, dict[str, str]], kind: str) -> str | None:
    usual = f"xl/{kind}.xml"
    return next(iter(parts[kind].values()), usual if usual in archive.namelist() else None)


def _styles(archive: zipfile.ZipFile, part: str) -> bytes:
    kinds = {number: _kind(code) for number, code in numbers.BUILTIN_FORMATS.items()}
    styles, section = bytearray(), ""
    for name, attributes in elements(archive, part):
        if name in ("numFmts", "cellXfs"):
            section = "" if attributes is None else name
        elif attributes is not None and (section, name) == ("numFmts", "numFmt"):
            kinds[int(attributes["numFmtId"])] = _kind(attributes.get("formatCode", ""))
        elif attributes is not None and (section, name) == ("cellXfs", "xf"):
            styles.append(kinds.get(int(attributes.get("numFmtId", 0)), NUMBER))
    return bytes(styles)


def _kind(code: str) -> int:
    code = code[:255]  # Excel's limit
    return NUMBER if not numbers.is_date_format(code) else DURATION if numbers.is_timedelta_format(code) else DATE
