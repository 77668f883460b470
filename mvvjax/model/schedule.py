"""Schedules of penalties and step sizes. Every form becomes an array before it meets compiled code."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mvvjax.model import checks
from mvvjax.model.arrays import STATIC, Array, is_traced, namespace, pytree
from mvvjax.model.errors import InputError, check_choice

SCHEDULE_KINDS = ("constant", "linear", "geometric", "cosine")


@pytree
@dataclass(frozen=True, eq=False)
class Schedule:
    """A named curve from `start`, at the first step, to `end`, at the last. Both can be traced."""

    kind: str = field(metadata=STATIC)
    start: Array
    end: Array = None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, SCHEDULE_KINDS)
        if (self.end is None) != (self.kind == "constant"):
            raise InputError(f"end: a {self.kind} schedule {'needs one' if self.end is None else 'has none'}")
        positive = self.kind == "geometric"
        end = None if self.end is None else checks.amount("end", self.end, positive)
        vars(self).update(start=checks.amount("start", self.start, positive), end=end)

    def values(self, count: int) -> Array:
        progress = np.linspace(0, 1, count)
        if self.kind == "constant":
            return self.start * np.ones(count)
        if self.kind == "geometric":
            return self.start * (self.end / self.start) ** progress
        if self.kind == "cosine":
            progress = (1 - np.cos(np.pi * progress)) / 2
        return self.start + (self.end - self.start) * progress


@jax.tree_util.register_static
@dataclass(frozen=True)
class Opaque:
    """Keeps a function or an optax optimiser out of a pytree's leaves."""

    value: Any


def as_schedule(key: str, schedule: Any) -> Any:
    """Checks a `Schedule`, a function of the step count such as optax's, a number, or one value for each step."""
    if isinstance(schedule, Schedule | Opaque):
        return schedule
    return Opaque(schedule) if callable(schedule) else checks.amounts(key, schedule)


def tabulate(key: str, schedule: Any, count: int) -> Array:
    """The schedule's values at steps 0 to `count` - 1."""
    if isinstance(schedule, Schedule):
        return schedule.values(count)
    if isinstance(schedule, Opaque):
        schedule = checks.amounts(key, _call(schedule.value, count))
    if schedule.shape not in ((), (count,)):
        raise InputError(f"{key}: has {schedule.size} values for {count} steps")
    return namespace(schedule).broadcast_to(schedule, (count,))


def _call(function: Callable[[Any], Any], count: int) -> Array:
    try:
        values = jax.vmap(function)(jnp.arange(count))
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
        values = [function(step) for step in range(count)]
    return values if is_traced(values) else np.asarray(values)
