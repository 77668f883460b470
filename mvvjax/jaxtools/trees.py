"""Operations on whole trees of arrays."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp

T = TypeVar("T")


def choose(condition: Any, if_true: T, if_false: T) -> T:
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), if_true, if_false)
