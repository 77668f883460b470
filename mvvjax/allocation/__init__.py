"""Time and power for given views. These names are the only door: nothing outside imports the modules behind it."""

from mvvjax.allocation.config import AllocatorConfig, config_as_plain, config_for_bounds, config_of
from mvvjax.allocation.plan import Plan, allocate
from mvvjax.allocation.sizes import Padding, compiler_options_for

__all__ = [
    "AllocatorConfig",
    "Padding",
    "Plan",
    "allocate",
    "compiler_options_for",
    "config_as_plain",
    "config_for_bounds",
    "config_of",
]
