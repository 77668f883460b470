"""mvvjax on PyTorch tensors, with gradients. It needs the `torch` extra."""

try:
    import torch  # noqa: F401
except ImportError as error:
    raise ImportError("mvvjax.torch needs PyTorch: pip install torch") from error

from mvvjax.torch.allocation import TensorAllocation, allocate
from mvvjax.torch.bridge import wrap

__all__ = ["TensorAllocation", "allocate", "wrap"]
