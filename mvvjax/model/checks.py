"""Checks of users' numbers. A wrong shape always raises. Values follow `rules.require`."""

import os
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from mvvjax.jaxtools.arrays import is_traced, namespace
from mvvjax.jaxtools.meshes import whole
from mvvjax.jaxtools.modes import own_modes
from mvvjax.model.errors import InputError
from mvvjax.model.rules import require
from mvvjax.shapes import Floats, OneOrPerUser, Scalar, UserByView

T = TypeVar("T")

MAX_VIEWS = 2001
MAX_USERS = 5000
MAX_STATES = 2**20
# Bounds both the gains (states x users) and a solution's time and power (states x views).
MAX_TABLE_ENTRIES = 2**25
# How far probabilities may sum from 1: a few that were written out, many joint ones that may have been float32, and
# those that a derivative or a finite difference moves one at a time.
WRITTEN_SUM_TOLERANCE, JOINT_SUM_TOLERANCE, DIFFERENCED_SUM_TOLERANCE = 1e-6, 1e-5, 2e-3


def instance(key: str, value: Any, kind: type[T]) -> T:
    """Of one of our public classes."""
    if not isinstance(value, kind):
        advice = "; mvvjax.load reads a file or a dictionary" * (kind.__name__ == "Scenario")
        raise InputError(f"{key}: must be a mvvjax.{kind.__name__}, not {type(value).__name__}{advice}")
    return value


def path(key: str, value: Any, otherwise: str = "") -> Path:
    if not isinstance(value, str | os.PathLike) or not isinstance(os.fspath(value), str):
        raise InputError(f"{key}: must be a path{otherwise}, not {type(value).__name__}")
    if "\0" in os.fspath(value):
        raise InputError(f"{key}: a path cannot hold a zero byte")
    return Path(value)


def optional_function(key: str, value: Any) -> Any:
    if value is not None and not callable(value):
        raise InputError(f"{key}: must be a function, not {type(value).__name__}")
    return value


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, Integral | None) and getattr(value, "shape", None) != ():
        raise InputError(f"{key}: must be True or False, not {type(value).__name__}")
    return bool(value)


def whole_number(key: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{key}: must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise InputError(f"{key}: must be from {least} to {most:,}, not {int(value):,}")
    return int(value)


def written_whole(key: str, value: Any, least: int, most: int) -> int:
    """In a file, where 1e3 is a float."""
    return whole_number(key, int(value) if isinstance(value, float) and value.is_integer() else value, least, most)


def written_flag(key: str, value: Any) -> bool:
    """In a file, where 1 is no flag."""
    if not isinstance(value, bool):
        raise InputError(f"{key}: must be true or false, not {value!r:.60}")
    return value


def numbers(key: str, value: Any, allow_infinity: bool = False) -> Floats:
    """`value` as a new array of floats, free of NaN. The caller may refill its own afterwards."""
    array = _as_floats(key, value)
    require(
        array,
        lambda array: array == array if allow_infinity else namespace(array).isfinite(array),
        lambda bad: f"{key}: {'NaN is not a usable value' if np.isnan(array[bad]).any() else 'must be finite'}",
    )
    return array


def _as_floats(key: str, value: Any) -> Floats:
    if not isinstance(value, np.ndarray | float) and is_traced(value):
        with own_modes():
            return whole(real(key, jnp.asarray(value)).astype(float))
    try:
        array = np.asarray(jax.device_get(value) if isinstance(value, jax.Array) else value)
    except ValueError:
        raise InputError(f"{key}: the rows must all have the same length") from None
    real(key, array)
    is_real = array.dtype.kind in "fiu" or jnp.issubdtype(array.dtype, jnp.floating)  # such as bfloat16
    if not is_real and not (array.ndim and array.dtype.kind == "b"):
        raise InputError(f"{key}: must hold numbers, not {value!r:.60}")
    return array.astype(np.float64)


def real(key: str, array: Any) -> Any:
    """A type is known under a transformation too, so this always raises."""
    if array.dtype.kind == "c":
        raise InputError(f"{key}: must hold real numbers, not complex ones; an amplitude h has the power gain |h|^2")
    return array


def amounts(key: str, value: Any, positive: bool = False, allow_infinity: bool = False) -> Floats:
    """Numbers that cannot be negative."""
    array = numbers(key, value, allow_infinity)
    require(
        array,
        lambda array: array > 0 if positive else array >= 0,
        lambda _: f"{key}: must be {'above 0' if positive else '0 or more'}, not {array.min():g}",
    )
    return array


def amount(key: str, value: Any, positive: bool = False, allow_infinity: bool = False) -> Scalar:
    return one(key, amounts(key, value, positive, allow_infinity))


def one(key: str, array: Floats) -> Scalar:
    if array.ndim:
        raise InputError(f"{key}: must be one number, not a list")
    return array


def one_or_each(key: str, array: Floats, count: int, noun: str) -> Floats:
    if array.shape not in ((), (count,)):
        found = f"has {len(array)} entries" if array.ndim == 1 else "is a list of lists"
        raise InputError(f"{key}: {found} for {count} {noun}s; give one number, or one for each {noun}")
    return array


def per_user(key: str, array: Floats, users: int) -> OneOrPerUser:
    return one_or_each(key, array, users, "user")


def per_entry(key: str, value: Any, shape: tuple[int, ...]) -> UserByView | None:
    """An optional amount for each entry of y."""
    if value is None:
        return None
    array = amounts(key, value)
    if array.shape != shape:
        raise InputError(f"{key}: must have the shape {shape} of y, not {array.shape}")
    return array


def linear_gains(key: str, value: Any) -> Floats:
    array = numbers(key, value)
    require(
        array,
        lambda array: array >= 0,
        lambda _: f"{key}: {array.min():g} is negative and looks like dB; give linear power gains, 10^(dB/10)",
    )
    return array


def distribution(key: str, value: Any, outcomes: int, tolerance: float = WRITTEN_SUM_TOLERANCE) -> Floats:
    array = amounts(key, value)
    if array.shape != (outcomes,):
        found = array.size if array.ndim < 2 else f"the shape {array.shape}"
        raise InputError(f"{key}: needs a list of {outcomes} entries, one for each gain or state, not {found}")
    tolerance = DIFFERENCED_SUM_TOLERANCE if is_traced(array) else tolerance
    require(
        array, lambda array: abs(array.sum() - 1) <= tolerance, lambda _: f"{key}: must sum to 1, not {array.sum():.9g}"
    )
    return array


def check_user_count(key: str, users: int) -> None:
    if users == 0:
        raise InputError(f"{key}: there are no users")
    if users > MAX_USERS:
        raise InputError(f"{key}: {users:,} users are over the limit of {MAX_USERS:,}")


def most_states(width: int) -> int:
    return min(MAX_STATES, MAX_TABLE_ENTRIES // max(width, 1))


def check_state_count(key: str, states: int, width: int, of: str = "users") -> None:
    """Refuses a table of `states` rows and `width` users or views, before it is built."""
    limit = most_states(width)
    if states > limit:
        count = f"{states:,}" if states < 2**50 else f"about 2^{states.bit_length() - 1}"
        raise InputError(
            f"{key}: {count} joint states are over the limit of {limit:,} for {width} {of}; "
            f"set channel.samples (such as {min(limit, 4096)}) to solve on a sample of them"
        )
