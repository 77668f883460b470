"""The lines of a log. They stay in one buffer, since a string for each would take up to twenty times the room."""

import io
import itertools
import re
from collections.abc import Iterator

import numpy as np

from mvvjax.io import limits

_BLOCK_BYTES = 2**16
# The bound keeps the stack of the regular expression small. The csv module takes no longer cell.
_QUOTED_CELL = re.compile(rb'(?<![^\s;|,])"[^"]*(?:""[^"]*){0,131072}"(?![^\s;|,])')


class Lines:
    """Of UTF-8 text with "\\n" line ends. The last is empty if the text ends with a line break."""

    def __init__(self, utf8: bytes, first_number: int = 1) -> None:
        self.first_number = first_number  # of the first line, in messages
        # A header and the empty last line are no rows.
        limits.check_rows((breaks := utf8.count(b"\n")) - utf8.endswith(b"\n"))
        self._utf8, self._starts = utf8, np.zeros(breaks + 2, np.int64)
        codes, found = np.frombuffer(utf8, np.uint8), 1
        for start in range(0, len(utf8), limits.MB):
            own = np.flatnonzero(codes[start : start + limits.MB] == ord("\n"))
            self._starts[found : found + len(own)] = own + start + 1
            found += len(own)
        self._starts[-1] = len(utf8) + 1
        sizes = self.sizes()
        limits.check_row_bytes(int(sizes.max()), int(sizes.argmax()) + first_number)

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, index: int) -> str:
        index = range(len(self))[index]
        return self._text(index, index + 1)

    def __iter__(self) -> Iterator[str]:
        return self.starting_at(0)

    def starting_at(self, first: int) -> Iterator[str]:
        return itertools.chain.from_iterable(block for _, block in self.blocks(first))

    def blocks(self, first: int, size: int = _BLOCK_BYTES) -> Iterator[tuple[int, list[str]]]:
        """Runs of lines of about `size` bytes, each after the index of its first."""
        while first < len(self):
            stop = min(int(self._starts.searchsorted(self._starts[first] + size)), len(self))
            yield first, self._text(first, stop).split("\n")
            first = stop

    def sizes(self) -> np.ndarray:
        """In bytes."""
        sizes = np.diff(self._starts)
        sizes -= 1
        return sizes

    def count_from(self, first: int) -> int:
        """Of the lines that are not empty."""
        return int(np.count_nonzero(self.sizes()[first:]))

    def _text(self, first: int, stop: int) -> str:
        return self._utf8[self._starts[first] : self._starts[stop] - 1].decode()


def table_lines(utf8: bytes) -> Lines:
    """One line a row: a line break inside a quoted cell becomes a space."""
    lines = Lines(utf8)
    if b'"' not in utf8 or not any(line.count('"') % 2 for line in lines):
        return lines
    del lines
    joined = io.BytesIO(utf8)
    for cell in _QUOTED_CELL.finditer(utf8):
        if b"\n" in cell[0]:
            joined.seek(cell.start())
            joined.write(cell[0].replace(b"\n", b" "))
    return Lines(joined.getvalue())


def tabbed(cells: list[str]) -> bytes:
    """A row as a line that splits at its tabs into the same cells."""
    line = "\t".join(cells)
    if line.count("\t") >= len(cells):
        line = "\t".join([cell.replace("\t", " ") for cell in cells])
    # JSON can spell half of a surrogate pair.
    return line.replace("\n", " ").replace("\r", " ").replace('"', " ").encode(errors="replace")
