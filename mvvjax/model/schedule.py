"""Schedules of penalties and step sizes. Every form becomes an array before it meets compiled code."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mvvjax.jaxtools.arrays import STATIC, is_traced, namespace, pytree
from mvvjax.jaxtools.modes import own_modes
from mvvjax.model import checks
from mvvjax.model.errors import InputError, check_choice
from mvvjax.model.printing import printed
from mvvjax.shapes import Floats, Scalar

SCHEDULE_KINDS = ("constant", "linear", "geometric", "cosine")


@printed()
@pytree
@dataclass(frozen=True, eq=False)
class Schedule:
    """A named curve for a penalty or a step size. Its ends can be traced.

    Attributes:
        kind: "constant", "linear", "geometric" or "cosine".
        start: The value at the first step.
        end: The value at the last; a constant schedule has none.

    Raises:
        InputError: For a negative end, or a geometric schedule with an end of 0.
    """

    kind: str = field(metadata=STATIC)
    start: Scalar
    end: Scalar | None = None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, SCHEDULE_KINDS)
        if (self.end is None) != (self.kind == "constant"):
            raise InputError(f"end: a {self.kind} schedule {'needs one' if self.end is None else 'has none'}")
        positive = self.kind == "geometric"
        end = None if self.end is None else checks.amount("end", self.end, positive)
        vars(self).update(start=checks.amount("start", self.start, positive), end=end)

    @own_modes()
    def values(self, count: int) -> Floats:
        progress = np.linspace(0, 1, count)
        if self.kind == "constant":
            return self.start * np.ones(count)
        if self.kind == "geometric":
            return self.start * (self.end / self.start) ** progress
        if self.kind == "cosine":
            progress = (1 - np.cos(np.pi * progress)) / 2
        return self.start + (self.end - self.start) * progress


@printed("values")
@jax.tree_util.register_pytree_node_class
class Tabulated:
    """A function of the step count, such as an optax schedule, held as its values so that it is data to JAX.

    The function itself does not pass through a transformation or a pickle. Until then it serves another count too.
    """

    def __init__(self, values: Floats, function: Callable[[Any], Any] | None = None) -> None:
        self.values, self.function = values, function

    def tree_flatten(self) -> tuple[tuple[Floats], None]:
        return (self.values,), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Floats]) -> "Tabulated":
        return cls(*children)

    def __reduce__(self) -> tuple[type, tuple[Floats]]:
        return Tabulated, (self.values,)


def as_schedule(key: str, schedule: Any, count: int) -> Any:
    """Checks a `Schedule`, a function of the step count such as optax's, a number, or one value for each step."""
    if isinstance(schedule, Tabulated) and schedule.function and len(schedule.values) != count:
        schedule = schedule.function
    if isinstance(schedule, Schedule):
        return dataclasses.replace(schedule) if is_traced(schedule) else schedule
    if isinstance(schedule, Tabulated):
        return Tabulated(checks.amounts(key, schedule.values), schedule.function)
    if callable(schedule):
        return Tabulated(checks.amounts(key, _call(schedule, count)), schedule)
    return checks.amounts(key, schedule)


def tabulate(key: str, schedule: Any, count: int) -> Floats:
    """The schedule's values at steps 0 to `count` - 1."""
    if isinstance(schedule, Schedule):
        return schedule.values(count)
    if isinstance(schedule, Tabulated):
        schedule = schedule.values[:count]
    if schedule.shape not in ((), (count,)):
        raise InputError(f"{key}: has {schedule.size} values for {count} steps")
    return namespace(schedule).broadcast_to(schedule, (count,))


@own_modes()
def _call(function: Callable[[Any], Any], count: int) -> Any:
    # Inside a caller's jit, a schedule of constants stays concrete.
    with jax.ensure_compile_time_eval():
        try:
            return jax.vmap(function)(jnp.arange(count))
        except (TypeError, jax.errors.TracerArrayConversionError):  # plain Python, which cannot take an array
            return [function(step) for step in range(count)]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Optimiser:
    """An optax optimiser. It is code, so it is part of a pytree's structure, and a new one compiles anew."""

    value: Any = field(repr=False)


@own_modes()
def as_optimiser(key: str, optimiser: Any) -> Optimiser:
    with jax.ensure_compile_time_eval():
        probe = jnp.ones(2)
        if is_traced(optimiser.update(probe, optimiser.init(probe), probe)):
            raise InputError(
                f"{key}: an optimiser cannot hold a traced value; pass the step size itself, as a number, an array, "
                "a Schedule or an optax schedule"
            )
    return Optimiser(optimiser)
