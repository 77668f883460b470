"""Where a call runs, and how its arrays cross between PyTorch and JAX: by DLPack, with no copy if that can be."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import torch

from mvvjax.jaxtools.floats import numpy_aliases

_CPU = torch.device("cpu")
_ALIGNMENT_BYTES = 64  # enough for XLA on every device


class Placement(NamedTuple):
    home: torch.device  # of the results
    work: torch.device
    is_wide: bool


def placement(tensors: Sequence[torch.Tensor]) -> Placement:
    """Tensors on the CPU join the first that is not, and JAX works there if it can."""
    home = next((each.device for each in tensors if each.device != _CPU), _CPU)
    is_wide = any(each.dtype in (torch.float64, torch.complex128) for each in tensors)
    # Apple's GPU could not hold a result in float64.
    return Placement(home, home if _jax_has(home) else _CPU, is_wide and home.type != "mps")


@functools.cache
def _jax_has(device: torch.device) -> bool:
    if device.type != "cuda":  # which is also PyTorch's name for AMD's GPUs
        return False
    try:
        gpus = jax.local_devices(backend="rocm" if torch.version.hip else "cuda")
    except RuntimeError:
        return False
    return any(gpu.local_hardware_id == device.index for gpu in gpus)


def to_jax(value: Any) -> Any:
    if not isinstance(value, torch.Tensor):
        return numpy_aliases(value)
    # JAX takes no tensor with gaps, and would compile again for each order of the axes.
    tensor = value.detach().resolve_conj().resolve_neg().contiguous()
    address = tensor.data_ptr()
    # PyTorch's own zero derivatives have no memory, a slice can start anywhere, and JAX takes pinned memory for CUDA's.
    if not address or address % _ALIGNMENT_BYTES or tensor.is_pinned():
        tensor = torch.empty(tensor.shape, dtype=tensor.dtype, device=tensor.device).copy_(tensor)
    # PyTorch exports only from its current GPU.
    with torch.cuda.device(tensor.device) if tensor.is_cuda else contextlib.nullcontext():
        return jax.dlpack.from_dlpack(tensor)


def to_torch(arrays: Sequence[jax.Array]) -> tuple[torch.Tensor, ...]:
    return tuple(torch.from_dlpack(array.block_until_ready()) for array in arrays)
