"""The objects of a JSON log, parsed one at a time: each on a line, one after another, or in an array."""

import codecs
import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from mvvjax.io import limits
from mvvjax.io.traces.log_lines import Lines
from mvvjax.model.errors import InputError

Record = dict[str, Any]

_START = re.compile(rb'(?:\s*(?:#|//).*\n)*\s*(?P<array>\[\s*)?(?P<object>\{)\s*"')
_AFTER_ENTRY, _AFTER_OBJECT = re.compile(r"\s*([,\]])\s*"), re.compile(r"\s*(,?)\s*")
_TABLE_BELOW = re.compile(r"[^\S\n]*+\n(?:\s*+(?:#|//).*+)*+\s*+[^{]")
_NEXT_OBJECT = re.compile(rb"\}\s*+,?\s*+\{")
_SEEN_CHARACTERS = 4096
_NOT_JSON = "is not JSON with one object for each reading"
# Numbers keep their spelling.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str)


def is_json(utf8: bytes) -> bool:
    return _START.match(utf8, 0, limits.MOST_ROW_BYTES) is not None


def without_json_title(utf8: bytes) -> bytes:
    """Some loggers write their settings as an object above a table. Its lines are emptied."""
    start, first, below = _first_object(utf8)
    if not _TABLE_BELOW.match(below) or "\n{" in below[:_SEEN_CHARACTERS]:
        return utf8
    return utf8[:start] + b"\n" * first.count("\n") + utf8[start + len(first.encode()) :]


def records_of(utf8: bytes) -> tuple[Iterator[Record], bool]:
    """Also whether there is one for each line, which is empty for a line that has none."""
    start, first, below = _first_object(utf8)
    if first and "\n" not in first and below.partition("\n")[0].strip() in ("", ","):
        return _on_lines(Lines(utf8)), True
    found = _START.match(utf8, 0, limits.MOST_ROW_BYTES)
    assert found
    return _in_a_row(utf8, found.start("object"), bool(found["array"])), False


def _first_object(utf8: bytes) -> tuple[int, str, str]:
    """Where it starts, its text, and some of what follows. No text if it is in an array, or is not whole."""
    if not (found := _START.match(utf8, 0, limits.MOST_ROW_BYTES)) or found["array"]:
        return 0, "", ""
    start = found.start("object")
    text = utf8[start : start + 2 * limits.MOST_ROW_BYTES].decode(errors="ignore")
    end = _decoded(text, 0)[1]
    return start, text[:end], text[end:]


def _decoded(text: str, place: int) -> tuple[Any, int]:
    try:
        return _DECODER.raw_decode(text, place)
    except (ValueError, RecursionError):
        return None, place


def _on_lines(lines: Lines) -> Iterator[Record]:
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or line.startswith(("#", "//")):
            if number < len(lines):
                yield {}
            continue
        record, end = _decoded(line, 0)
        if isinstance(record, dict) and line[end:].lstrip() in ("", ","):
            yield record
        # Only a last line that has no line break can have been cut short.
        elif number < len(lines):
            raise InputError(f"line {number} {_NOT_JSON}, each on a line")


def _in_a_row(utf8: bytes, start: int, is_array: bool) -> Iterator[Record]:
    """The parser sees a window of the text, which bounds what one entry can take."""
    # Counted first, since parsing that many would take half a minute.
    limits.check_rows(1 + sum(1 for _ in itertools.islice(_NEXT_OBJECT.finditer(utf8), limits.MOST_ROWS)))
    most, decode = limits.MOST_ROW_BYTES, codecs.getincrementaldecoder("utf-8")().decode
    window, place, ending = "", 0, _AFTER_ENTRY if is_array else _AFTER_OBJECT
    for count in itertools.count():
        while len(window) - place <= most and start < len(utf8):
            window, place, start = (window[place:] + decode(utf8[start : start + most])).lstrip(), 0, start + most
        entry, end = _decoded(window, place)
        if not isinstance(entry, dict) or not (after := ending.match(window, end)):
            is_long = len(window) - place > most
            if count and not (is_array or is_long or re.search(r"\n[{}]|\}\s*\{", window[place:])):
                return  # at the end, or at a last object that was cut short
            raise InputError(_NOT_JSON + f", or has an entry over the limit of {most / limits.MB:g} MB" * is_long)
        yield entry
        place = after.end()
        if after[1] == "]":
            if window[place:].strip() not in ("", ",") or utf8[start:].strip():
                raise InputError(_NOT_JSON)
            return
