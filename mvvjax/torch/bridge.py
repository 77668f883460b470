"""A JAX function as an operation of PyTorch's autograd. Arrays cross by DLPack."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import torch

from mvvjax.jaxtools.floats import is_float, numpy_aliases
from mvvjax.model.errors import InputError

_DATA = (torch.Tensor, np.ndarray, np.generic, jax.Array, float)


def wrap(fn: Callable[..., Any]) -> Callable[..., Any]:
    """Makes a JAX function of arrays into a PyTorch function of tensors, with first derivatives in both modes.

    Wrap it once and call the result many times: it is compiled once for each shape. It runs in float64 if any tensor
    is float64, and otherwise in float32.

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
    forward = jax.jit(functools.partial(_forward, fn), static_argnums=0)

    @functools.wraps(fn)
    def wrapped(*arguments: Any, **named: Any) -> Any:
        leaves, structure = jax.tree.flatten((arguments, named))
        data = [leaf for leaf in leaves if isinstance(leaf, _DATA)]
        static = tuple(None if isinstance(leaf, _DATA) else (type(leaf), leaf) for leaf in leaves)
        moving = tuple(place for place, leaf in enumerate(data) if _has_derivative(leaf))
        results: list[Any] = []  # autograd passes only tensors back
        outputs = _Operation.apply(forward, _Call(structure, static, moving), results, *data)
        return results[0].unflatten(outputs)

    return wrapped


class _Call(NamedTuple):
    structure: Any
    static: tuple[Any, ...]  # for each leaf; None for one that is traced
    moving: tuple[int, ...]  # among the traced


def _has_derivative(leaf: Any) -> bool:
    if not isinstance(leaf, torch.Tensor):
        return False
    return (
        leaf.requires_grad
        and torch.is_grad_enabled()
        or torch.autograd.forward_ad.unpack_dual(leaf).tangent is not None
    )


def _forward(fn: Callable[..., Any], call: _Call, data: list[Any]) -> tuple[Any, Any]:
    """The result, and the linear map from the moving inputs to its floats."""

    def of_moving(*moving: jax.Array) -> tuple[list[Any], Any]:
        given = dict(zip(call.moving, moving, strict=True))
        traced = (given.get(place, value) for place, value in enumerate(data))
        arguments, named = call.structure.unflatten(next(traced) if each is None else each[1] for each in call.static)
        result = jax.tree.map(jnp.asarray, fn(*arguments, **named))
        return [leaf if is_float(leaf) else None for leaf in jax.tree.leaves(result)], result

    if not call.moving:
        return of_moving()[1], None
    _, linear, result = jax.linearize(of_moving, *(data[place] for place in call.moving), has_aux=True)
    return result, linear


@jax.jit
def _push(linear: Any, tangents: list[jax.Array]) -> list[jax.Array | None]:
    return linear(*tangents)


@functools.partial(jax.jit, static_argnums=1)
def _pull(linear: Any, types: tuple[Any, ...], cotangents: dict[int, jax.Array]) -> tuple[jax.Array, ...]:
    """Outputs that nobody used are left out, which spares the gradient of an energy the linear solve."""

    def used(*tangents: jax.Array) -> dict[int, jax.Array]:
        outputs = linear(*tangents)
        return {place: outputs[place] for place in cotangents}

    return jax.linear_transpose(used, *types)(cotangents)


def _to_jax(value: Any) -> Any:
    if not isinstance(value, torch.Tensor):
        return numpy_aliases(value)
    # JAX takes no tensor with gaps, and would compile again for each order of the axes.
    return jax.dlpack.from_dlpack(value.detach().resolve_neg().contiguous())


def _to_torch(arrays: Sequence[jax.Array | None]) -> list[torch.Tensor | None]:
    return [None if array is None else torch.from_dlpack(array) for array in jax.block_until_ready(list(arrays))]


class _Operation(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, forward: Callable[..., Any], call: _Call, results: list[Any], *data: Any) -> Any:
        tensors = [each for each in data if isinstance(each, torch.Tensor)]
        context.is_wide = any(each.dtype == torch.float64 for each in tensors)
        with jax.enable_x64(context.is_wide):
            arrays = list(map(_to_jax, data))
            result, context.linear = forward(call, arrays)
            leaves, structure = jax.tree.flatten(result)
            outputs: Any = _to_torch(leaves)
        results.append(structure)
        context.moving, context.inputs = call.moving, len(data)
        context.types = tuple(jax.ShapeDtypeStruct(arrays[place].shape, arrays[place].dtype) for place in call.moving)
        context.set_materialize_grads(False)
        context.mark_non_differentiable(*(each for each in outputs if not each.is_floating_point()))
        # The linear map may share their memory, so PyTorch must notice if one is changed in place.
        context.save_for_backward(*(each for each in tensors if not each.is_inference()))
        return tuple(outputs)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, *gradients: torch.Tensor | None) -> Any:
        _ = context.saved_tensors
        with jax.enable_x64(context.is_wide):
            cotangents = {place: _to_jax(each) for place, each in enumerate(gradients) if each is not None}
            pulled = _to_torch(_pull(context.linear, context.types, cotangents)) if cotangents else []
        by_input = dict(zip(context.moving, pulled, strict=False))
        return None, None, None, *(by_input.get(place) for place in range(context.inputs))

    @staticmethod
    def jvp(context: Any, *tangents: torch.Tensor | None) -> Any:
        with jax.enable_x64(context.is_wide):
            given = zip((tangents[3 + place] for place in context.moving), context.types, strict=True)
            arrays = [jnp.zeros(kind.shape, kind.dtype) if each is None else _to_jax(each) for each, kind in given]
            return tuple(_to_torch(_push(context.linear, arrays)))
