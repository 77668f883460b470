"""How far utility falls with distance, where one value, such as -1e12 for "never so far", may dwarf the others."""

import numpy as np

from mvvjax.jaxtools.arrays import namespace
from mvvjax.selection.menus.line import Menus
from mvvjax.shapes import Floats, Scalar

# A drop of more than this many times both the user's best utility and the least drop of all is a prohibition.
_ORDINARY_RANGE = 1e3


def drops_of(menus: Menus) -> Floats:
    """From each user's best utility, in the columns of `Menus.utility`."""
    return menus.best_utility[:, None] - menus.utility


def largest_ordinary_drop(menus: Menus) -> Scalar:
    """1 if utility is level."""
    drops, xp = drops_of(menus), namespace(menus.utility)
    least = xp.where(drops > 0, drops, np.inf).min()
    largest = xp.where(drops / _ORDINARY_RANGE <= xp.maximum(abs(menus.best_utility[:, None]), least), drops, 0).max()
    return xp.where(largest > 0, largest, 1)


def softened_drops(menus: Menus) -> Floats:
    """Prohibitions grow as their logarithm, so that a float32 sum still shows the rest. None exceeds the true drop."""
    drops, ordinary, xp = drops_of(menus), largest_ordinary_drop(menus), namespace(menus.utility)
    excess = xp.log(xp.maximum(drops, ordinary)) - xp.log(ordinary)
    return xp.minimum(drops, ordinary * (1 + excess))
