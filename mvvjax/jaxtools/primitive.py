"""Runs a function inside a caller's traced program, in its own precision and modes, under any transformation.

`with jax.enable_x64()` covers only the tracing of a function. JAX batches, transposes and lowers it later, outside
the context, where float64 values are cut to float32. So the function is held in a primitive, whose every rule enters
the context again. The function sees one item on one device: the rules deal with batches and meshes.

This is the only module that uses `jax.extend` and `jax.interpreters`. It handles functions, and never a jaxpr.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import ad, mlir
from jax.interpreters.batching import fancy_primitive_batchers
from jax.sharding import NamedSharding, PartitionSpec

from mvvjax.jaxtools import batching, meshes
from mvvjax.jaxtools.batching import FlatFunction
from mvvjax.jaxtools.floats import cast, is_float, numpy_aliases
from mvvjax.jaxtools.forks import refuse_forked
from mvvjax.jaxtools.modes import current_precision, own_modes, working_in


def call_in(precision: str, function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """`function(*arguments, **static)`, with derivatives. It must not close over traced values.

    It gets its floats in `precision`, and the caller gets the results in its own: `floats.pack` keeps every digit.
    """
    refuse_forked()
    with own_modes():
        return _traced(numpy_aliases(arguments), precision, function, tuple(static.items()), False)


def solve_in(precision: str, function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """`call_in` for a function that iterates. It has no derivative, and its batches run as suits the platform."""
    refuse_forked()
    with own_modes():
        return _traced(numpy_aliases(arguments), precision, function, tuple(static.items()), True)


def solve_each(function: Callable[..., Any], shared: Any, items: Any, wanted: jax.Array, **static: Any) -> Any:
    """`function(shared, item, **static)` for each item along the first axis. Those not `wanted` give zeros."""
    fixed = {"solve": function, "settings": tuple(static.items())}
    return jax.vmap(lambda *own: solve_in(current_precision(), _if_wanted, shared, *own, **fixed))(items, wanted)


def _if_wanted(shared: Any, item: Any, wanted: jax.Array, solve: Callable[..., Any], settings: tuple) -> Any:
    call = jax.jit(lambda: solve(shared, item, **dict(settings)))
    return lax.cond(wanted, call, lambda: jax.tree.map(jnp.zeros_like, jax.eval_shape(call)))


@functools.partial(jax.jit, static_argnums=(1, 2, 3, 4))
def _traced(arguments: Any, precision: str, function: Callable[..., Any], static: tuple, iterates: bool) -> Any:
    callers = current_precision()
    narrower = "float64" if callers == precision == "float64" else "float32"

    def in_precision(*given: Any) -> Any:
        return _narrowed(function(*cast(given, precision), **dict(static)), narrower)

    arguments = jax.tree.map(meshes.whole, _narrowed(lax.stop_gradient(arguments) if iterates else arguments, narrower))
    leaves, structure = jax.tree.flatten(arguments)
    item, results = _traced_once(
        lambda *flat: in_precision(*jax.tree.unflatten(structure, flat)), leaves, 0, precision, iterates
    )
    return cast(results.unflatten(_bind(leaves, item, 0)), callers)


def _narrowed(tree: Any, precision: str) -> Any:
    """In types that a program of this precision can hold."""
    with working_in(precision):
        dtypes = jax.tree.map(lambda leaf: float if is_float(leaf) else jax.dtypes.canonicalize_dtype(leaf.dtype), tree)
        dtypes = jax.tree.map(jnp.result_type, dtypes)
    return jax.tree.map(lambda leaf, dtype: leaf.astype(dtype), tree, dtypes)


@dataclass(frozen=True, eq=False)
class _ItemFunction:
    """A function of one item, from flat arrays to flat arrays."""

    function: FlatFunction
    outputs: list[jax.ShapeDtypeStruct]
    precision: str
    iterates: bool


def _traced_once(
    function: Callable[..., Any], inputs: Sequence[Any], depth: int, precision: str, iterates: bool = False
) -> tuple[_ItemFunction, Any]:
    """Traces `function` for one item of these inputs. Also gives the structure of its result."""
    jitted = jax.jit(function)
    with working_in(precision), meshes.without_mesh():
        results = jax.eval_shape(jitted, *(jax.ShapeDtypeStruct(each.shape[depth:], each.dtype) for each in inputs))
    outputs, structure = jax.tree.flatten(results)
    return _ItemFunction(lambda *flat: jax.tree.leaves(jitted(*flat)), outputs, precision, iterates), structure


def _bind(inputs: Sequence[Any], item: _ItemFunction, depth: int) -> list[Any]:
    """Every input has `depth` leading batch axes, as `batching.over_batch` takes them."""
    return _call.bind(*meshes.varying_alike(inputs), item=item, depth=depth)


def _output_types(*inputs: Any, item: _ItemFunction, depth: int) -> list[Any]:
    batch, split = jnp.broadcast_shapes(*(each.shape[:depth] for each in inputs)), meshes.batch_split(inputs, depth)
    mesh = max((each.sharding.mesh for each in inputs), key=lambda mesh: mesh.size)
    placement = {"sharding": NamedSharding(mesh, PartitionSpec(*split)), "manual_axis_type": inputs[0].manual_axis_type}
    return [jax.core.ShapedArray((*batch, *output.shape), output.dtype, **placement) for output in item.outputs]


def _evaluate(*inputs: Any, item: _ItemFunction, depth: int) -> Any:
    with own_modes():
        return jax.jit(lambda *values: _bind(values, item, depth))(*inputs)


def _lower(context: Any, *inputs: Any, item: _ItemFunction, depth: int, platform: str) -> Any:
    types = context.avals_in
    if any(split := meshes.batch_split(types, depth)):
        mesh = context.avals_out[0].sharding.mesh
        specs: dict[str, Any] = {
            "in_specs": tuple(each.sharding.spec for each in types),
            "out_specs": PartitionSpec(*split),
        }
        explicit = set(mesh.axis_names) - set(mesh.manual_axes)
        each_device = jax.shard_map(lambda *part: _bind(part, item, depth), mesh=mesh, axis_names=explicit, **specs)
        return mlir.lower_fun(each_device, multiple_results=True)(context, *inputs)
    function = batching.over_batch(item.function, depth, item.iterates and batching.loops_on(platform))
    with working_in(item.precision), meshes.without_mesh():
        # The sizes of an exported program's symbolic axes are integers of the precision in force.
        integer = ir.RankedTensorType.get([], mlir.dtype_to_ir_type(np.dtype(jnp.result_type(int))))
        context = context.replace(
            avals_in=[jax.core.ShapedArray(each.shape, each.dtype) for each in types],
            dim_var_values=[stablehlo.convert(integer, size) for size in context.dim_var_values],
        )
        return mlir.lower_fun(function, multiple_results=True)(context, *inputs)


def _batch(_: Any, inputs: Sequence[Any], axes: Sequence[Any], *, item: _ItemFunction, depth: int) -> Any:
    if all(axis is None for axis in axes):
        return _call.bind(*inputs, item=item, depth=depth), [None] * len(item.outputs)
    leading = [
        lax.expand_dims(value, [0]) if axis is None else jnp.moveaxis(value, axis, 0)
        for value, axis in zip(inputs, axes, strict=True)
    ]
    return _bind(leading, item, depth + 1), [0] * len(item.outputs)


def _restricted(item: _ItemFunction, fixed: Sequence[Any], free: list[int], kept: list[int]) -> FlatFunction:
    """The function from the inputs numbered `free` to the outputs numbered `kept`."""

    def function(*values: Any) -> list[Any]:
        given = dict(zip(free, values, strict=True))
        outputs = item.function(*(given.get(place, value) for place, value in enumerate(fixed)))
        return [outputs[place] for place in kept]

    return function


def _push(inputs: Sequence[Any], tangents: Sequence[Any], *, item: _ItemFunction, depth: int) -> Any:
    outputs = _bind(inputs, item, depth)
    moving = [place for place, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]
    smooth = [place for place, output in enumerate(outputs) if is_float(output)]
    count, operands = len(inputs), [*inputs, *(tangents[place] for place in moving)]

    def linear(*values: Any) -> Any:
        function = _restricted(item, values[:count], moving, smooth)
        return jax.jvp(function, tuple(values[place] for place in moving), values[count:])[1]

    changes = dict(
        zip(smooth, _bind(operands, _traced_once(linear, operands, depth, item.precision)[0], depth), strict=True)
    )
    zeros = [ad.Zero(jax.typeof(output).to_tangent_aval()) for output in outputs]
    return outputs, [changes.get(place, zero) for place, zero in enumerate(zeros)]


def _pull(cotangents: Sequence[Any], *inputs: Any, item: _ItemFunction, depth: int) -> Any:
    linear = {place: value.aval for place, value in enumerate(inputs) if ad.is_undefined_primal(value)}
    known = [place for place in range(len(inputs)) if place not in linear]
    # Leaving out the outputs that nobody uses is what spares a gradient of the energy the linear solve.
    wanted = [place for place, cotangent in enumerate(cotangents) if not isinstance(cotangent, ad.Zero)]
    if not wanted:
        return [None] * len(inputs)
    count, operands = len(inputs), [*(inputs[place] for place in known), *(cotangents[place] for place in wanted)]

    def transposed(*values: Any) -> Any:
        given = dict(zip(known, values, strict=False))
        function = _restricted(item, [given.get(place) for place in range(count)], list(linear), wanted)
        origin = [jnp.zeros(each.shape[depth:], each.dtype) for each in linear.values()]
        return jax.vjp(function, *origin)[1](list(values[len(known) :]))

    def summed(parts: jax.Array, shape: tuple[int, ...]) -> jax.Array:
        """What the items share gets all their parts."""
        return parts.sum(axis=tuple(axis for axis in range(depth) if shape[axis] == 1), keepdims=True)

    pulled = _bind(operands, _traced_once(transposed, operands, depth, item.precision)[0], depth)
    by_input = {place: summed(parts, linear[place].shape) for place, parts in zip(linear, pulled, strict=True)}
    return [by_input.get(place) for place in range(count)]


_call = Primitive("mvvjax_call")
_call.multiple_results = True
_call.def_impl(_evaluate)
_call.def_abstract_eval(_output_types)
mlir.register_lowering(_call, functools.partial(_lower, platform="cpu"), platform="cpu")
mlir.register_lowering(_call, functools.partial(_lower, platform="accelerator"))
fancy_primitive_batchers[_call] = _batch
ad.primitive_jvps[_call] = _push
ad.primitive_transposes[_call] = _pull
