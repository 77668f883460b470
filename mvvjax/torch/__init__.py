"""mvvjax on PyTorch tensors, with gradients. It needs the `torch` extra."""

import os

try:
    import torch  # noqa: F401
except ImportError as error:
    raise ImportError("mvvjax.torch needs PyTorch: pip install torch") from error

from mvvjax.torch.allocation import TensorAllocation, allocate
from mvvjax.torch.bridge import wrap
from mvvjax.torch.learning import fractional_y, relaxed_energy_j, rounded_y

__all__ = ["TensorAllocation", "allocate", "fractional_y", "relaxed_energy_j", "rounded_y", "wrap"]

# JAX reads this when it starts, and would otherwise reserve three quarters of the GPU that the network needs.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
