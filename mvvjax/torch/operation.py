"""A program as an operation of PyTorch's autograd.

Each derivative and each batch is the same operation on another program, so they nest in any order and to any depth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import torch

from mvvjax.jaxtools.forks import refuse_forked
from mvvjax.torch import programs, transforms
from mvvjax.torch.devices import to_jax, to_torch
from mvvjax.torch.programs import Function, Linear, Places, Program

Tensors = tuple[torch.Tensor, ...]


@dataclass(eq=False)
class Call:
    """A program at one point. It keeps what autograd cannot carry, which is all but tensors."""

    program: Program
    is_wide: bool
    shortcut: Function | None = None  # gives a derivative's value with no new solve
    moving: Places = ()  # the inputs whose derivatives are expected
    linears: dict[Places, Linear] = field(default_factory=dict)
    structure: Any = None  # of the result
    is_recorded: bool = False  # a graph will run it at other points, so nothing of this one may be kept

    def __call__(self, *data: Any) -> Tensors:
        """The leaves of the result, with their derivatives."""
        refuse_forked()
        if any(axes := [transforms.is_vectorized(each) for each in data]):
            whole = [transforms.stacked(each) if has else each for each, has in zip(data, axes, strict=True)]
            return tuple(map(transforms.vectorized, self.batch(tuple(0 if has else None for has in axes), whole)))
        if self.is_recorded or transforms.is_recorded():
            self.is_recorded, self.shortcut = True, None
            return _Operation.apply(self, *data)
        self.moving = tuple(place for place, each in enumerate(data) if transforms.has_derivative(each))
        return _Operation.apply(self, *data) if self.moving or transforms.is_transformed() else self.evaluate(data)

    def evaluate(self, data: Sequence[Any]) -> Tensors:
        with jax.enable_x64(self.is_wide):
            result = self.shortcut(data) if self.shortcut else self._linearise(self.moving, data)
            leaves, self.structure = jax.tree.flatten(result)
            return to_torch(leaves)

    def batch(self, axes: tuple[int | None, ...], data: Sequence[Any]) -> Tensors:
        call = Call(self.program.derived(programs.batched, axes), self.is_wide)
        outputs = call(*data)
        self.structure = call.structure
        return outputs

    def derivative(self, mode: Function, moving: Places, count: int) -> "Call":
        """`programs.push` or `programs.pull`, as a call on this one's `count` inputs and then the vectors."""

        def shortcut(data: Sequence[Any]) -> Any:
            if moving not in self.linears:
                self._linearise(moving, data[:count])
            return mode(self.linears[moving], [to_jax(each) for each in data[count:]])

        program = self.program.derived(programs.derivative, mode, moving, count)
        return Call(program, self.is_wide, None if self.is_recorded else shortcut)

    def covering(self, needed: Sequence[bool]) -> Places:
        """The inputs to differentiate in: the expected ones if they will do, since that derivative is at hand."""
        places = tuple(place for place, is_needed in enumerate(needed) if is_needed)
        return self.moving if self.moving in self.linears and set(places) <= set(self.moving) else places

    def _linearise(self, moving: Places, data: Sequence[Any]) -> Any:
        result, self.linears[moving] = self.program.linearise(moving, [to_jax(each) for each in data])
        return result


class _Operation(torch.autograd.Function):
    """Its rules do no arithmetic in PyTorch, which an outer forward mode would not see inside `jvp`."""

    @staticmethod
    def forward(call: Call, *data: Any) -> Tensors:
        return transforms.as_one_node(call, data) if transforms.is_under_make_fx() else call.evaluate(data)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], outputs: Tensors) -> None:
        context.call, *data = inputs
        context.is_smooth = [each.is_floating_point() or each.is_complex() for each in outputs]
        context.mark_non_differentiable(
            *(each for each, is_smooth in zip(outputs, context.is_smooth, strict=True) if not is_smooth)
        )
        context.set_materialize_grads(False)
        # PyTorch notices if a saved tensor is changed in place, but cannot save one made in inference mode.
        saved = [each if isinstance(each, torch.Tensor) and not each.is_inference() else None for each in data]
        context.unsaved = [each if kept is None else None for each, kept in zip(data, saved, strict=True)]
        context.save_for_backward(*saved)
        context.save_for_forward(*saved)

    @staticmethod
    @torch.compiler.disable  # a compiled training step may call `backward`
    def backward(context: Any, *gradients: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        data, by_input = _inputs(context), {}
        if any(each is not None for each in gradients):
            moving = context.call.covering(context.needs_input_grad[1:])
            pulled = context.call.derivative(programs.pull, moving, len(data))(*data, *gradients)
            by_input = dict(zip(moving, pulled, strict=True))
        return None, *(by_input.get(place) for place in range(len(data)))

    @staticmethod
    def jvp(context: Any, _: None, *tangents: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        data, moving = _inputs(context), context.call.covering([each is not None for each in tangents])
        push = context.call.derivative(programs.push, moving, len(data))
        pushed = iter(push(*data, *(tangents[place] for place in moving)))
        return tuple(next(pushed) if is_smooth else None for is_smooth in context.is_smooth)

    @staticmethod
    def vmap(_: Any, axes: tuple[int | None, ...], call: Call, *data: Any) -> tuple[Tensors, int]:
        return call.batch(axes[1:], data), 0


def _inputs(context: Any) -> list[Any]:
    return [own if saved is None else saved for saved, own in zip(context.saved_tensors, context.unsaved, strict=True)]
