"""JAX functions of flat arrays, and the rules that make their derivatives and batches into more of the same kind."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp

Function = Callable[..., Any]
Places = tuple[int, ...]

_MOST_DERIVED = 1024  # a static argument may be new in every call


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Linear:
    """A function's derivative at one point, from its moving inputs to its outputs. Using it solves nothing."""

    apply: Function
    inputs: tuple[jax.ShapeDtypeStruct, ...] = field(metadata={"static": True})


class Program:
    """A function with its compiled code, and with the programs made from it, so that each compiles once."""

    def __init__(self, function: Function) -> None:
        self.linearise = jax.jit(functools.partial(_linearise, function), static_argnums=0)

        @functools.lru_cache(_MOST_DERIVED)
        def derived(rule: Function, *settings: Any) -> Program:
            return Program(functools.partial(rule, function, *settings))

        self.derived = derived


def _linearise(function: Function, moving: Places, data: Sequence[Any]) -> tuple[Any, Linear | None]:
    """The result, and its derivative in the inputs numbered `moving`."""

    def of_moving(*values: jax.Array) -> tuple[list[Any], Any]:
        given = dict(zip(moving, values, strict=True))
        result = jax.tree.map(jnp.asarray, function(*(given.get(place, value) for place, value in enumerate(data))))
        return [leaf if jnp.issubdtype(leaf.dtype, jnp.inexact) else None for leaf in jax.tree.leaves(result)], result

    if not moving:
        return of_moving()[1], None
    point = [data[place] for place in moving]
    _, apply, result = jax.linearize(of_moving, *point, has_aux=True)
    return result, Linear(apply, tuple(jax.ShapeDtypeStruct(each.shape, each.dtype) for each in point))


@jax.jit
def push(linear: Linear, tangents: Sequence[jax.Array | None]) -> list[jax.Array | None]:
    """Forward mode: a tangent for each output that can have one. None stands for zeros."""
    given = zip(tangents, linear.inputs, strict=True)
    return linear.apply(*(jnp.zeros_like(kind) if each is None else each.astype(kind.dtype) for each, kind in given))


@jax.jit
def pull(linear: Linear, gradients: Sequence[jax.Array | None]) -> list[jax.Array]:
    """Reverse mode: a gradient for each moving input. PyTorch's complex gradients are the conjugates of JAX's."""
    # Leaving out the outputs that nobody used spares the gradient of an energy the linear solve.
    cotangents = {place: each.conj() for place, each in enumerate(gradients) if each is not None}

    def used(*tangents: jax.Array) -> dict[int, jax.Array]:
        outputs = linear.apply(*tangents)
        return {place: outputs[place] for place in cotangents}

    return [each.conj() for each in jax.linear_transpose(used, *linear.inputs)(cotangents)]


def derivative(function: Function, mode: Function, moving: Places, count: int, *data: Any) -> Any:
    """The rule for `push` or `pull` as a function of the point too. The vectors follow the point's `count` inputs."""
    return mode(_linearise(function, moving, data[:count])[1], data[count:])


def batched(function: Function, axes: tuple[int | None, ...], *data: Any) -> Any:
    """The rule for a batch. Each result has its axis first."""
    return jax.vmap(function, axes)(*data)
