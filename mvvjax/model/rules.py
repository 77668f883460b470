"""States a rule on input values once. A concrete value that breaks it raises; a traced one lowers a flag."""

import functools
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from mvvjax.jaxtools.arrays import is_traced
from mvvjax.model.errors import InputError
from mvvjax.shapes import Flag, Flags

_flags: ContextVar[list[Flag] | None] = ContextVar("flags", default=None)


def require(values: Any, rule: Callable[[Any], Flags], complaint: Callable[[Flags], str]) -> None:
    """`rule(values)` says which entries are right. `complaint` gets the mask of those that are not."""
    if not is_traced(values):
        if not (holds := rule(values)).all():
            raise InputError(complaint(~holds))
    elif (flags := _flags.get()) is not None:
        flags.append(rule(values).all())


@contextmanager
def flagging() -> Iterator[Callable[[], Flag]]:
    """Yields a function that says whether every traced value that was checked in the block kept its rules."""
    flags: list[Flag] = []
    token = _flags.set(flags)
    try:
        yield lambda: functools.reduce(operator.and_, flags) if flags else True
    finally:
        _flags.reset(token)
