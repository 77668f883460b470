"""Checks the package's jaxtyping annotations, through the import hook that conftest.py installs.

Axes of one name must agree within a call. So must the fields of a record, such as a `Solution`.
"""

import functools
import inspect
import typing

import jaxtyping
import numpy as np


def _shapes_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, jaxtyping.AbstractArray):
        return (annotation,)
    if typing.get_origin(annotation) in (typing.Union, type(int | str)):
        return tuple(shape for option in typing.get_args(annotation) for shape in _shapes_in(option))
    return ()


@functools.cache
def _fields(record):
    is_ours = getattr(record, "__module__", "").startswith("mvvjax")
    bases = record.__mro__ if is_ours else ()
    return {name: kind for base in bases for name, kind in getattr(base, "__annotations__", {}).items()}


def _check(name, value, annotation):
    value = np.asarray(value) if isinstance(value, np.generic) else value
    # Only arrays are judged: a constructor takes lists and None too.
    if hasattr(value, "dtype") and (shapes := _shapes_in(annotation)) and not isinstance(value, shapes):
        raise TypeError(f"{name} is {value.dtype}{list(value.shape)}, not {shapes[0].__name__}")
    if fields := _fields(type(value)):
        with jaxtyping.jaxtyped("context"):
            for field, kind in fields.items():
                _check(f"{name}.{field}", getattr(value, field, None), kind)


def check(function):
    signature = inspect.signature(function)
    if function.__name__ == "__init__":  # a dataclass converts what it is given
        return function

    @functools.wraps(function)
    def checked(*arguments, **named):
        for name, value in signature.bind(*arguments, **named).arguments.items():
            _check(name, value, signature.parameters[name].annotation)
        result = function(*arguments, **named)
        _check("the result", result, signature.return_annotation)
        return result

    return checked
