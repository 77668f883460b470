"""What PyTorch's transformations are doing to a call. Only this module uses PyTorch's private names."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch._C import _functorch
from torch.autograd import forward_ad
from torch.fx.experimental import proxy_tensor
from torch.utils import _pytree


def register_container(kind: type) -> None:
    """So that `torch.vmap` and `torch.func` can take and return this dataclass. Its fields may be None."""

    def flatten(value: Any) -> tuple[list[Any], tuple[str, ...]]:
        held = {name: field for name, field in vars(value).items() if field is not None}
        return list(held.values()), tuple(held)

    def unflatten(fields: Any, names: tuple[str, ...]) -> Any:
        return kind(**dict.fromkeys(kind.__annotations__) | dict(zip(names, fields, strict=True)))

    _pytree.register_pytree_node(kind, flatten, unflatten)


def is_transformed() -> bool:
    """Whether this runs inside `torch.vmap` or `torch.func`, whose tensors have no memory of their own."""
    return torch._C._are_functorch_transforms_active()


def is_recorded() -> bool:
    """Whether a graph is being made, to be run on other values."""
    return torch.jit.is_tracing() or is_under_make_fx()


def is_under_make_fx() -> bool:
    """As within `torch.func.linearize`."""
    return proxy_tensor.get_proxy_mode() is not None


def as_one_node(function: Callable[..., Any], data: Sequence[Any]) -> Any:
    """`function(*data)` under `make_fx`, which sees only PyTorch's operations and would take it for a constant."""
    tensors = {place: each for place, each in enumerate(data) if isinstance(each, torch.Tensor)}

    def mvvjax_call(given: dict[int, torch.Tensor]) -> Any:
        return function(*(given.get(place, each) for place, each in enumerate(data)))

    mode: Any = proxy_tensor.get_proxy_mode()
    with proxy_tensor.disable_proxy_modes_tracing():
        outputs = mvvjax_call(tensors)
    inputs = {place: mode.tracer.unwrap_proxy(each) for place, each in tensors.items()}
    node = mode.tracer.create_proxy("call_function", mvvjax_call, (inputs,), {})
    return proxy_tensor.track_tensor_tree(outputs, node, constant=None, tracer=mode.tracer)


def has_derivative(value: Any) -> bool:
    """A batch of `torch.vmap` does not tell: its rule asks again of the tensor inside."""
    if not isinstance(value, torch.Tensor) or _functorch.is_batchedtensor(value):
        return False
    return (value.requires_grad and torch.is_grad_enabled()) or forward_ad.unpack_dual(value).tangent is not None


def is_vectorized(value: Any) -> bool:
    """`vectorize=True` and `is_grads_batched=True` use an older kind of batch, for which PyTorch calls no rule."""
    return isinstance(value, torch.Tensor) and _functorch.is_legacy_batchedtensor(value)


def stacked(vectorized: torch.Tensor) -> torch.Tensor:
    """The whole batch, with its axis first."""
    return torch._remove_batch_dim(vectorized, level=1, batch_size=1, out_dim=0)  # it knows its own size


def vectorized(stacked: torch.Tensor) -> torch.Tensor:
    return torch._add_batch_dim(stacked, batch_dim=0, level=1)
