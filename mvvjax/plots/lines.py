"""Each method's curve. Markers and dashes tell them apart in grey, and hollow markers of several sizes all show."""

from typing import Any, NamedTuple

from mvvjax.plots.style import PALETTE


class Line(NamedTuple):
    colour: str  # a name in the palette, or a hex colour
    marker: str
    size: float
    dashes: Any

    def style(self, stroke: float) -> dict[str, Any]:
        """As arguments of `plot`."""
        marker = {"marker": self.marker, "markersize": stroke * self.size, "markeredgewidth": stroke}
        line = {
            "color": PALETTE.get(self.colour, self.colour),
            "linestyle": self.dashes,
            "linewidth": 1.3 * stroke**0.5,
        }
        return marker | line | {"markerfacecolor": "none"}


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
    "unicast": Line("orange", "d", 8, (0, (7, 2, 3, 2))),
    "equal-time": Line("indigo", "H", 9, (0, (3, 1.5, 1, 1.5, 1, 1.5))),
}
# For other curves, such as those of a user's own methods. They take each in turn.
_SPARE_COLOURS, _SPARE_MARKERS = ("teal", "olive", "sky", "sand"), "P<>8X12h34"
_SPARE_DASHES = ((0, (4, 1)), (0, (1, 1, 3, 1)), (0, (9, 1.5)), (0, (1, 1, 1, 3)), (0, (2, 1, 6, 1)), (0, (4, 4)), "-")


def spare_line(place: int) -> Line:
    colour, marker = (each[place % len(each)] for each in (_SPARE_COLOURS, _SPARE_MARKERS))
    return Line(colour, marker, 9, _SPARE_DASHES[place % len(_SPARE_DASHES)])


def lines_of(methods: list[str]) -> dict[str, Line]:
    others = [name for name in methods if name not in METHOD_LINES]
    return METHOD_LINES | {name: spare_line(place) for place, name in enumerate(others)}
