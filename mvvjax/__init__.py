"""Certified, batched and differentiable optimisation of multi-view video multicast."""

import lazy_loader

__version__ = "0.2.0"

# The public names are those of __init__.pyi. Each loads on first use, so the command can take Ctrl-C while JAX loads.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
