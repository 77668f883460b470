"""Parses one part of a workbook without building its tree, which can take a hundred times the room of the XML."""

import zipfile
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from mvvjax.io import limits
from mvvjax.io.unpacking import open_member

_PIECE_BYTES = 2**16
# The parser keeps every open element and every distinct name. Real workbooks have tens and hundreds.
_MOST_DEPTH, _MOST_NAMES = 1000, 10_000


class _LocalNames(dict[str, str]):
    """Strict Open XML differs from the usual kind in its namespaces, so they are ignored."""

    def __missing__(self, name: str) -> str:
        self[name] = name.rpartition(":")[2]
        return self[name]


class Handler:
    """Is given elements by their local names. Character data goes to `texts`, if that is a list."""

    texts: list[str] | None = None

    def start(self, name: str, attributes: dict[str, str]) -> None:
        pass

    def end(self, name: str) -> None:
        pass


def check_size(archive: zipfile.ZipFile) -> None:
    """Counting the elements takes under a hundredth of the time that parsing them would."""
    limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
    count = 0
    for member in archive.infolist():
        with open_member(archive, member) as file:
            while piece := file.read(limits.MB):
                limits.check_xml_elements(count := count + piece.count(b"<") - piece.count(b"</"))


def feed(archive: zipfile.ZipFile, part: str, handler: Handler) -> Iterator[None]:
    """Pauses after each piece, so that the caller can take what was found, or stop."""
    names, depth, start, end = _LocalNames(), 0, handler.start, handler.end

    def on_start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        start(names[name], attributes)

    def on_end(name: str) -> None:
        nonlocal depth
        depth -= 1
        end(names[name])

    def on_text(text: str) -> None:
        if handler.texts is not None:
            handler.texts.append(text)

    def on_doctype(*_: Any) -> None:
        raise ValueError(f"{part} has a DOCTYPE")  # whose entities could expand without bound

    seen: dict[str, str] = {}
    parser = expat.ParserCreate(intern=seen)
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = on_start, on_end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = on_text, on_doctype
    with open_member(archive, archive.getinfo(part)) as file:
        while piece := file.read(_PIECE_BYTES):
            parser.Parse(piece)
            # Newer parsers wait for an unfinished tag to double before they try it again.
            is_long = file.tell() - parser.CurrentByteIndex > 4 * limits.MB and parser.CurrentByteIndex >= 0
            if is_long or depth > _MOST_DEPTH or len(seen) > _MOST_NAMES:
                raise ValueError(f"{part} has tags that are too long, too deep or too varied")
            if handler.texts and sum(map(len, handler.texts)) > limits.MOST_ROW_BYTES:
                raise ValueError(f"{part} has a cell of over {limits.MOST_ROW_BYTES / limits.MB:g} MB")
            yield
        parser.Parse(b"", True)
    yield


def elements(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[str, dict[str, str] | None]]:
    """Each element's name and attributes as it starts, and its name and None as it ends."""
    events: list[tuple[str, dict[str, str] | None]] = []

    class Recorder(Handler):
        def start(self, name: str, attributes: dict[str, str]) -> None:
            events.append((name, attributes))

        def end(self, name: str) -> None:
            events.append((name, None))

    for _ in feed(archive, part, Recorder()):
        yield from events
        events.clear()
