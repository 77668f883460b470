"""What a user chooses of a figure's looks: its labels, its scale and its size."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mvvjax.model import checks
from mvvjax.model.errors import InputError, check_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# IEEEtran's 21 picas for one column and 43 for two, in inches and rounded down.
PRINTED_WIDTHS_IN = {"ieee": 3.486, "ieee-wide": 7.139}
SCALES = ("linear", "log")
_SIDES_IN = (2, 40)
# Matplotlib carries STIX, which matches Times. The second font has the letters that it lacks.
_POINTS, _FAMILY = 8, ["STIXGeneral", "DejaVu Sans"]
_IN_PRINT: Any = {"font.size": _POINTS, "font.family": _FAMILY, "mathtext.fontset": "stix", "axes.linewidth": 0.6}


@dataclass(frozen=True)
class Look:
    labels: dict[str, str] = field(default_factory=dict)
    scale: str | None = None
    width_in: float | None = None
    height_in: float | None = None  # in print it follows the panels

    @property
    def is_for_print(self) -> bool:
        """Small serif type, and no title but what a reader must be told."""
        return self.width_in is not None and self.height_in is None

    @property
    def stroke(self) -> float:
        """A factor on lines and markers."""
        return 0.6 if self.is_for_print else 1

    def label_of(self, method: str) -> str:
        return self.labels.get(method, method)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        import matplotlib

        with matplotlib.rc_context(_IN_PRINT if self.is_for_print else {}):
            yield

    def finished(self, figure: "Figure") -> "Figure":
        """Ticks are made when a figure is drawn, so they must hold their own font."""
        if self.is_for_print:
            for axes in figure.axes:
                axes.tick_params(which="both", labelsize=_POINTS, labelfontfamily=_FAMILY[0], width=0.6)
        return figure


def look_of(labels: Any, scale: Any = None, size: Any = None) -> Look:
    labels = {} if labels is None else labels
    if not isinstance(labels, Mapping) or not all(isinstance(each, str) for each in labels.values()):
        raise InputError(f"labels: must be a dictionary from methods' names to text, not {labels!r:.60}")
    if scale is not None:
        check_choice("scale", scale, SCALES)
    return Look(dict(labels), scale, *_sides_in(size))


def _sides_in(size: Any) -> tuple[float, ...]:
    if size is None:
        return ()
    if isinstance(size, str) and (word := size.strip().lower()) in PRINTED_WIDTHS_IN:
        return (PRINTED_WIDTHS_IN[word],)
    try:
        sides = checks.numbers("size", list(map(float, re.split("[x,]", word))) if isinstance(size, str) else size)
    except ValueError:
        sides = None
    if sides is None or sides.shape != (2,) or sides.min() < _SIDES_IN[0] or sides.max() > _SIDES_IN[1]:
        raise InputError(
            f"size: must be {', '.join(PRINTED_WIDTHS_IN)}, or a width and a height from {_SIDES_IN[0]} to "
            f"{_SIDES_IN[1]} inches, such as 5x3; not {size!r:.60}"
        )
    return tuple(sides.tolist())
