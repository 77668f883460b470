"""The settings of JAX that our code is written for, whatever the caller's program has chosen."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def own_modes() -> Iterator[None]:
    """Also a decorator. The caller's strict and debugging modes apply again to whatever we return.

    The solvers mask the NaN and infinities of padding and of failed items, and move a caller's NumPy arrays to the
    device. The generator's layout is fixed so that one seed gives one answer.
    """
    with (
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
        jax.threefry_partitionable(True),
    ):
        yield


@contextmanager
def working_in(precision: str) -> Iterator[None]:
    with own_modes(), jax.enable_x64(precision == "float64"):
        yield


def current_precision() -> str:
    return jax.dtypes.canonicalize_dtype(float).name
