"""How public objects print: as a few lines, whatever their arrays' sizes, in a batch or under a transformation too."""

import dataclasses
import textwrap
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from mvvjax.jaxtools.arrays import is_traced
from mvvjax.model.errors import first_few
from mvvjax.model.status import Status

T = TypeVar("T")

_WIDTH, _MOST_ENTRIES, _MOST_LETTERS = 100, 16, 200
_LISTED_SHAPES = [(), *((count,) for count in range(_MOST_ENTRIES + 1))]
_NOTHING = ("None", "[]", "''")
# Stands for a space at which no line ends.
_GLUE = "\N{NO-BREAK SPACE}"


def printed(*names: str) -> Callable[[type[T]], type[T]]:
    """Gives a class a `repr` of these attributes, or of all its fields. Those that are empty are left out."""

    def decorate(cls: Any) -> Any:
        shown = names or getattr(cls, "_fields", None) or [each.name for each in dataclasses.fields(cls)]
        cls.__repr__ = lambda self: _described(self, shown)
        return cls

    return decorate


def _described(value: Any, names: Any) -> str:
    parts = []
    for name in names:
        # A batch lacks some, as does a tree whose leaves JAX has replaced.
        with suppress(TypeError, ValueError, AttributeError, IndexError):
            text = (_statuses if name == "status" else _brief)(getattr(value, name))
            parts += [f"{name}={text}"] * (text not in _NOTHING)
    lines = textwrap.wrap(
        f"{type(value).__name__}({', '.join(parts)})", _WIDTH, subsequent_indent="    ", break_on_hyphens=False
    )
    return "\n".join(lines).replace(_GLUE, " ")


def _statuses(codes: Any) -> str:
    values = _values(codes)
    if values is None:
        return _brief(codes)
    counts = Counter(Status(code).name for code in np.ravel(values).tolist())
    tallies = ", ".join(f"{count:,} {name}" for name, count in counts.items())
    return _whole(f"<{tallies}>") if np.ndim(values) else next(iter(counts))


def _brief(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    if isinstance(value, str):
        return repr(value if len(value) <= _MOST_LETTERS else f"{value[:_MOST_LETTERS]}...")
    if isinstance(value, list) or type(value) is tuple:
        if any(isinstance(each, dict) for each in value):
            return _whole(f"<{len(value):,} dictionaries>")
        return f"[{first_few([_brief(each) for each in value[: _MOST_ENTRIES + 1]], _MOST_ENTRIES)}]"
    if not hasattr(value, "shape"):
        return " ".join(repr(value).split())
    if value.shape in _LISTED_SHAPES and (values := _values(value)) is not None:
        return _brief(values)
    return _whole(f"<{'traced' if is_traced(value) else 'array'} {' x '.join(map(str, value.shape)) or 'scalar'}>")


def _values(array: Any) -> Any:
    """None under a transformation, of JAX or of PyTorch."""
    try:
        return array if isinstance(array, int) else array.tolist()
    except (TypeError, RuntimeError, AttributeError):
        return None


def _whole(text: str) -> str:
    return text.replace(" ", _GLUE)
