"""Checks of users' numbers. Shapes are always checked; values only where they are not traced."""

from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mvvjax.jaxtools.meshes import whole
from mvvjax.jaxtools.modes import own_modes
from mvvjax.model.arrays import Array, is_traced
from mvvjax.model.errors import InputError

MAX_VIEWS = 2001
MAX_USERS = 5000
MAX_STATES = 2**20
# Bounds both the gains (states x users) and a solution's time and power (states x views).
MAX_TABLE_ENTRIES = 2**25


def whole_number(key: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{key}: must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise InputError(f"{key}: must be from {least} to {most:,}, not {int(value):,}")
    return int(value)


def numbers(key: str, value: Any, allow_infinity: bool = False) -> Array:
    """`value` as a new array of floats, free of NaN. The caller may refill its own afterwards."""
    if not isinstance(value, np.ndarray | float) and is_traced(value):
        with own_modes():
            return whole(jnp.asarray(value).astype(float))
    try:
        array = np.asarray(jax.device_get(value) if isinstance(value, jax.Array) else value)
    except ValueError:
        raise InputError(f"{key}: the rows must all have the same length") from None
    is_real = array.dtype.kind in "fiu" or jnp.issubdtype(array.dtype, jnp.floating)  # such as bfloat16
    if not is_real and not (array.ndim and array.dtype.kind == "b"):
        raise InputError(f"{key}: must hold numbers, not {value!r:.60}")
    array = array.astype(np.float64)
    if not np.isfinite(array).all():
        if np.isnan(array).any():
            raise InputError(f"{key}: NaN is not a usable value")
        if not allow_infinity:
            raise InputError(f"{key}: must be finite")
    return array


def amounts(key: str, value: Any, positive: bool = False, allow_infinity: bool = False) -> Array:
    """Numbers that cannot be negative."""
    array = numbers(key, value, allow_infinity)
    if isinstance(array, np.ndarray) and array.size:
        least = array.min()
        if least < 0 or (positive and least == 0):
            raise InputError(f"{key}: must be {'above 0' if positive else '0 or more'}, not {least:g}")
    return array


def amount(key: str, value: Any, positive: bool = False, allow_infinity: bool = False) -> Array:
    array = amounts(key, value, positive, allow_infinity)
    if array.ndim:
        raise InputError(f"{key}: must be one number, not a list")
    return array


def per_user(key: str, array: Array, users: int) -> Array:
    if array.shape not in ((), (users,)):
        found = f"has {len(array)} entries" if array.ndim == 1 else "is a list of lists"
        raise InputError(f"{key}: {found} for {users} users; give one number, or one for each user")
    return array


def linear_gains(key: str, value: Any) -> Array:
    array = numbers(key, value)
    if isinstance(array, np.ndarray) and array.size and array.min() < 0:
        raise InputError(f"{key}: {array.min():g} is negative and looks like dB; give linear power gains, 10^(dB/10)")
    return array


def distribution(key: str, value: Any, outcomes: int, tolerance: float = 1e-6) -> Array:
    array = amounts(key, value)
    if array.shape != (outcomes,):
        raise InputError(f"{key}: needs a list of {outcomes} entries, one for each gain or state, not {array.size}")
    if isinstance(array, np.ndarray) and abs(array.sum() - 1) > tolerance:
        raise InputError(f"{key}: must sum to 1, not {array.sum():.9g}")
    return array


def check_user_count(key: str, users: int) -> None:
    if users == 0:
        raise InputError(f"{key}: there are no users")
    if users > MAX_USERS:
        raise InputError(f"{key}: {users:,} users are over the limit of {MAX_USERS:,}")


def check_state_count(key: str, states: int, width: int, of: str = "users") -> None:
    """Refuses a table of `states` rows and `width` users or views, before it is built."""
    limit = min(MAX_STATES, MAX_TABLE_ENTRIES // max(width, 1))
    if states > limit:
        count = f"{states:,}" if states < 2**50 else f"about 2^{states.bit_length() - 1}"
        raise InputError(
            f"{key}: {count} joint states are over the limit of {limit:,} for {width} {of}; "
            f"set channel.samples (such as {min(limit, 4096)}) to solve on a sample of them"
        )
