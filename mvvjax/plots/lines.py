"""Each method's curve. Markers are hollow and differ in size, so curves that coincide all show."""

from typing import Any, NamedTuple


class Line(NamedTuple):
    colour: str  # a name in the palette
    marker: str
    size: float
    dashes: Any


METHOD_LINES = {
    "auto": Line("grey", "+", 9, (0, (8, 2))),
    "fixed": Line("sky", "p", 9, (0, (1, 3))),
    "enumerate": Line("orange", "D", 9, (0, (6, 2, 1, 2, 1, 2))),
    "dc-plain": Line("purple", "v", 8, (0, (2, 2))),
    "dc": Line("blue", "o", 7, "--"),
    "shortlist": Line("wine", "*", 9, (0, (4, 1, 1, 1))),
    "exact": Line("black", "x", 5, "-"),
    "server": Line("red", "s", 10, "-."),
    "user": Line("green", "^", 8, ":"),
}
