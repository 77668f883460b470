"""Runs a function in float64 inside a float32 program, or the other way round, under any transformation.

`with jax.enable_x64()` covers only the tracing of a function. JAX batches, transposes and lowers it later, outside
the context, where float64 values are cut to float32. So the function is held in a primitive, whose every rule
enters the context again. Its batching rule is also where a loop is chosen over vmap.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

_call = Primitive("mvvjax_call")
_call.multiple_results = True


def call_in(precision: str, function: Callable[..., Any], *arguments: Any, iterative: bool = False) -> Any:
    """`function(*arguments)`, traced with `precision` available. It must not close over traced values.

    Results must be in types that the caller can hold: see `cast` and `pack`. A batch of an `iterative` function runs
    item by item on a CPU, where that is quicker: each item stops at its own step and its arrays stay in the cache.
    """
    leaves, structure = jax.tree.flatten(arguments)
    leaves = [jnp.asarray(leaf) for leaf in leaves]
    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
    with _context(precision):
        jaxpr, results = jax.make_jaxpr(
            lambda *flat: function(*jax.tree.unflatten(structure, flat)), return_shape=True
        )(*shapes)
    outputs = _call.bind(*leaves, jaxpr=jaxpr, precision=precision, iterative=iterative)
    return jax.tree.unflatten(jax.tree.structure(results), outputs)


def run_in(precision: str, compiled: Callable[..., Any], *arguments: Any) -> Any:
    """Calls a jitted function on concrete arguments, even while a caller is being traced, and returns NumPy arrays."""
    with jax.core.eval_context(), _context(precision):
        return jax.tree.map(np.asarray, compiled(*fresh(arguments)))


def fresh(tree: Any) -> Any:
    """New views of NumPy leaves. JAX 0.10 remembers an array's conversion by its identity, whatever the precision."""
    return jax.tree.map(lambda leaf: leaf.view() if isinstance(leaf, np.ndarray) else leaf, tree)


def cast(tree: Any, dtype: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if _is_float(leaf) else leaf, tree)


def pack(tree: Any) -> Any:
    """Hides each float64 in a pair of uint32, which a float32 program can carry without rounding it."""
    return jax.tree.map(lambda x: lax.bitcast_convert_type(x, jnp.uint32) if x.dtype == jnp.float64 else x, tree)


def unpack(tree: Any) -> Any:
    return jax.tree.map(lambda x: lax.bitcast_convert_type(x, jnp.float64) if x.dtype == jnp.uint32 else x, tree)


def _context(precision: str) -> Any:
    return jax.enable_x64(precision == "float64")


def _is_float(value: Any) -> bool:
    return jnp.issubdtype(value.dtype, jnp.floating)


def _restricted(jaxpr: ClosedJaxpr, fixed: Sequence[Any], free: list[int], kept: list[int]) -> Callable[..., Any]:
    """The jaxpr as a function from the inputs numbered `free` to the outputs numbered `kept`."""

    def function(*values: Any) -> list[Any]:
        given = dict(zip(free, values, strict=True))
        outputs = jaxpr_as_fun(jaxpr)(*(given.get(index, value) for index, value in enumerate(fixed)))
        return [outputs[index] for index in kept]

    return function


def _evaluate(*inputs: Any, jaxpr: ClosedJaxpr, precision: str, iterative: bool) -> Any:
    with _context(precision):
        return jax.jit(jaxpr_as_fun(jaxpr))(*inputs)


def _lower(context: Any, *inputs: Any, jaxpr: ClosedJaxpr, precision: str, iterative: bool) -> Any:
    with _context(precision):
        return mlir.lower_fun(jaxpr_as_fun(jaxpr), multiple_results=True)(context, *inputs)


def _batch(inputs: Sequence[Any], axes: Sequence[Any], *, jaxpr: ClosedJaxpr, precision: str, iterative: bool) -> Any:
    mapped = [index for index, axis in enumerate(axes) if axis is not None]
    outputs = list(range(len(jaxpr.out_avals)))

    def batched(*values: Any) -> Any:
        function = _restricted(jaxpr, values, mapped, outputs)
        batch = [jnp.moveaxis(values[index], axes[index], 0) for index in mapped]
        if iterative and jax.default_backend() == "cpu":
            return lax.map(lambda item: function(*item), batch)
        return jax.vmap(function)(*batch)

    return call_in(precision, batched, *inputs, iterative=iterative), [0] * len(outputs)


def _push(
    inputs: Sequence[Any], tangents: Sequence[Any], *, jaxpr: ClosedJaxpr, precision: str, iterative: bool
) -> Any:
    outputs = _call.bind(*inputs, jaxpr=jaxpr, precision=precision, iterative=iterative)
    moving = [index for index, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]
    smooth = [index for index, output in enumerate(outputs) if _is_float(output)]

    def linear(values: list[Any], directions: list[Any]) -> Any:
        return jax.jvp(_restricted(jaxpr, values, moving, smooth), [values[index] for index in moving], directions)[1]

    changes = call_in(precision, linear, list(inputs), [tangents[index] for index in moving])
    by_output = dict(zip(smooth, changes, strict=True))
    zeros = [ad.Zero(jax.typeof(output).to_tangent_aval()) for output in outputs]
    return outputs, [by_output.get(index, zero) for index, zero in enumerate(zeros)]


def _pull(cotangents: Sequence[Any], *inputs: Any, jaxpr: ClosedJaxpr, precision: str, iterative: bool) -> Any:
    linear = [index for index, value in enumerate(inputs) if ad.is_undefined_primal(value)]
    # Leaving out the outputs that nobody uses is what spares a gradient of the energy the linear solve.
    wanted = [index for index, cotangent in enumerate(cotangents) if not isinstance(cotangent, ad.Zero)]

    def transposed(known: list[Any], weights: list[Any]) -> Any:
        origin = [jnp.zeros(jaxpr.in_avals[index].shape, jaxpr.in_avals[index].dtype) for index in linear]
        return jax.vjp(_restricted(jaxpr, known, linear, wanted), *origin)[1](weights)

    known = [None if index in linear else value for index, value in enumerate(inputs)]
    pulled = call_in(precision, transposed, known, [cotangents[index] for index in wanted])
    by_input = dict(zip(linear, pulled, strict=True))
    return [by_input.get(index) for index in range(len(inputs))]


_call.def_impl(_evaluate)
_call.def_abstract_eval(lambda *_, jaxpr, **__: [aval.update(weak_type=False) for aval in jaxpr.out_avals])
mlir.register_lowering(_call, _lower)
batching.primitive_batchers[_call] = _batch
ad.primitive_jvps[_call] = _push
ad.primitive_transposes[_call] = _pull
