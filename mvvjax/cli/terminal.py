"""Printing text that may hold a user's words."""

import sys
from typing import TextIO


def show(text: str, stream: TextIO | None = None) -> None:
    """Prints to `stream` or standard output, spelling out control characters and what the stream cannot encode."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    if not "µ".encode(encoding, errors="ignore"):
        text = text.replace("µ", "u")
    safe = "\n".join(one_line(line) for line in text.split("\n"))
    print(safe.encode(encoding, errors="backslashreplace").decode(encoding), file=stream, flush=True)


def one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
