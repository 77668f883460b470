"""Lost utility in whole units, so that sums are exact and equal utilities compare equal."""

import math

import numpy as np

from mvvjax.selection.menus.drops import drops_of, largest_ordinary_drop
from mvvjax.selection.menus.line import Menus
from mvvjax.shapes import UserByView

_EPSILON = float(np.finfo(float).eps)
# The least step of the table has about this many units.
_UNITS_PER_STEP = 1e10
# A prohibition counts as no more, so that sums stay finite.
_MOST_UNITS = 1e290
# Equal losses prove an answer if they hide at most this share of the users' utilities, or this share of a step.
_PROVEN_SHARE, _PROVEN_STEPS = 1e-9, 1e-4
# A bound is not raised for rounding of under this share of itself.
_OWN_ROUNDING = 1e-12


class Losses:
    """`table` is the [K, N] loss if a view is a user's farthest, and `left_out` if it has none. For energy, all 0."""

    def __init__(self, menus: Menus) -> None:
        self._menus, self.table, self.left_out = menus, np.zeros(menus.shape), np.zeros(len(menus.wanted))
        if not menus.is_for_utility:
            return
        drops, ordinary = drops_of(menus), float(largest_ordinary_drop(menus))
        steps, best = np.abs(np.diff(menus.utility)), np.abs(menus.best_utility)
        self._least_step, self._magnitude = float(steps[steps > 0].min(initial=ordinary)), float(best.sum())
        # Ordinary sums must be exact, and rounding in the table itself must stay under half a unit.
        finest = _EPSILON * max(len(drops) * ordinary, 16 * (best.max() + ordinary))
        wanted = max(self._least_step / _UNITS_PER_STEP, 10 * finest * menus.grid.subdivisions)
        # A power of ten over Q divides every step of the usual tables exactly.
        exponent = max(math.floor(math.log10(min(wanted, ordinary / _UNITS_PER_STEP) or 1e-300)), -300)
        self._unit = 10.0**exponent / menus.grid.subdivisions
        units = np.minimum(drops, _MOST_UNITS * self._unit) / self._unit
        self._rounded_up = float((np.rint(units) - units).max(axis=1).sum()) * self._unit
        self.table = np.take_along_axis(np.rint(units), np.abs(menus.offset), axis=1)
        self.left_out = np.rint(units[:, -1]) * menus.may_leave_out

    def utility_at(self, loss: float) -> float:
        """No selection that has this loss, or more, has more utility."""
        if loss == math.inf:
            return 0.0
        most, lost = float(self._menus.most_utility), loss * self._unit
        slack = self._rounded_up + (len(self.table) + 2) * _EPSILON * (self._magnitude + lost)
        return min(most - lost + slack * (slack > _OWN_ROUNDING * abs(most - lost)), most)

    def proves(self, y: UserByView, least_loss: float) -> bool:
        """Whether y meets the bound that no selection loses less than `least_loss`."""
        utilities = self._menus.utilities(y)
        hidden = max(_PROVEN_SHARE * np.abs(utilities).sum(), _PROVEN_STEPS * self._least_step)
        loss = sum(np.where(y.any(axis=1), (self.table * (y > 0)).max(axis=1), self.left_out).tolist())
        # With a prohibition in it, a sum depends on its order.
        is_equal = abs(loss - least_loss) <= len(y) * _EPSILON * loss * (loss > 2**53)
        return is_equal and bool(self.utility_at(least_loss) - utilities.sum() <= hidden)
