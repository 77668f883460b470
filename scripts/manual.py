"""Writes measured figures into the manual, so that none is typed by hand."""

import re
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from mvvjax.io.atomic import atomic_write

ROOT = Path(__file__).parents[1]
# What a page has between these two comments is replaced by the block of that name.
_BLOCK = re.compile(r"(<!-- measured: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)

# Pieces of Markdown, by the name of their place in the manual.
Blocks = dict[str, str]


def line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |\n"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(map(line, [header, ["---"] * len(header), *rows]))


def write(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode())


def publish(blocks: Blocks, images: Iterable[Path], root: Path = ROOT) -> None:
    pages = {page: page.read_text(encoding="utf-8") for page in (root / "README.md", *(root / "docs").glob("*.md"))}
    if homeless := blocks.keys() - {found[2] for text in pages.values() for found in _BLOCK.finditer(text)}:
        raise LookupError(f"the manual has no place for {', '.join(sorted(homeless))}")
    for page, text in pages.items():
        filled = _BLOCK.sub(lambda old: f"{old[1]}\n{blocks[old[2]]}\n{old[3]}" if old[2] in blocks else old[0], text)
        if filled != text:
            write(page, filled)
    for image in images:
        shutil.copy(image, root / "docs" / "images")
