"""Certified, batched and differentiable optimisation of multi-view video multicast."""

import importlib

import lazy_loader

from mvvjax.jaxtools import forks as _forks

__version__ = "0.2.0"

_forks.watch_for_forks()

# The public names are those of __init__.pyi. Each loads on first use, so the command can take Ctrl-C while JAX loads.
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    # Not in `__all__`, so that `import *` does not need PyTorch.
    return importlib.import_module(f"{__name__}.torch") if name == "torch" else _public(name)
