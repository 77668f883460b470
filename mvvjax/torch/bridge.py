"""`wrap`: a JAX function with PyTorch's arguments and results."""

import functools
import inspect
import pkgutil
import sys
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import torch

from mvvjax.model.errors import InputError
from mvvjax.torch.devices import placement
from mvvjax.torch.operation import Call
from mvvjax.torch.programs import Program

_DATA = (torch.Tensor, np.ndarray, np.generic, jax.Array, float)


def wrap(fn: Callable[..., Any]) -> Callable[..., Any]:
    """Makes a JAX function of arrays into a PyTorch function of tensors, with derivatives of any order in both modes.

    Wrap it once and call the result many times: it is compiled once for each shape. It runs in float64 if any tensor
    is float64 or complex128, and otherwise in float32.

    Args:
        fn: Anything that `jax.jit` takes. Its arguments and results can be nested in tuples, lists and dictionaries.
            Tensors, arrays and floats are traced; any other argument, such as an integer or a text, is static.

    Returns:
        The function, which gives a tensor for each array of `fn`'s result.

    Raises:
        InputError: If `fn` is not a function.
    """
    if not callable(fn):
        raise InputError(f"fn: must be a function of JAX arrays, not {fn!r:.60}")
    wrapped = _Wrapped(fn)
    if not inspect.isfunction(fn) or _is_found_by_name(fn):
        return wrapped
    # As a decorator it takes `fn`'s place, where only a true function binds as a method and pickles as `fn` would.
    return functools.wraps(fn)(lambda *arguments, **named: wrapped(*arguments, **named))


class _Wrapped:
    """It pickles as the function that it wraps, with no compiled code."""

    def __init__(self, fn: Callable[..., Any]) -> None:
        functools.update_wrapper(self, fn)
        self._fn, self._program = fn, Program(fn)

    def __call__(self, /, *arguments: Any, **named: Any) -> Any:
        return _run(self._program, arguments, named)

    def __reduce__(self) -> Any:
        if _is_found_by_name(self):  # after `f = wrap(f)`, the name leads here and not to the function
            return self._fn.__qualname__
        if not inspect.isfunction(self._fn) and _is_found_by_name(self._fn):  # pickle refuses one under `@jax.jit`
            return _wrapped_by_name, (f"{self._fn.__module__}:{self._fn.__qualname__}",)
        return _Wrapped, (self._fn,)


def _wrapped_by_name(name: str) -> _Wrapped:
    return _Wrapped(pkgutil.resolve_name(name))


def _is_found_by_name(value: Any) -> bool:
    found: Any = sys.modules.get(getattr(value, "__module__", ""))
    for name in getattr(value, "__qualname__", "").split("."):
        found = getattr(found, name, None)
    return found is value


@torch.compiler.disable  # PyTorch's compiler cannot follow JAX's code
def _run(program: Program, arguments: tuple[Any, ...], named: dict[str, Any]) -> Any:
    leaves, structure = jax.tree.flatten((arguments, named))
    static: Any = tuple(None if isinstance(leaf, _DATA) else (type(leaf), leaf) for leaf in leaves)
    home, work, is_wide = placement([leaf for leaf in leaves if isinstance(leaf, torch.Tensor)])
    call = Call(program.derived(_of_data, structure, static), is_wide)
    # Autograd sees the moves between devices, so each gradient returns to its own tensor's.
    outputs = call(*(_taken(leaf, work) for leaf in leaves if isinstance(leaf, _DATA)))
    return call.structure.unflatten(each.to(home) for each in outputs)


def _taken(value: Any, device: torch.device) -> Any:
    if isinstance(value, torch.Tensor):
        return value.to(device)
    # A derivative may read it after the caller has refilled it, and PyTorch watches only tensors.
    return value.copy() if isinstance(value, np.ndarray) else value


def _of_data(fn: Callable[..., Any], structure: Any, static: tuple[Any, ...], *data: Any) -> Any:
    """`fn` of its traced leaves. `static` has None for each of those, and a type and a value for each other leaf."""
    traced = iter(data)
    arguments, named = structure.unflatten(next(traced) if each is None else each[1] for each in static)
    return fn(*arguments, **named)
