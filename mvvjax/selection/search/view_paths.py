"""A set of sent views as a path along the line, and the least loss and synthesis energy of its completions.

Users between two neighbouring sent views do best to use those two, so costs add along the path. A cost is a complex
number, loss + i joules: NumPy orders these as selections rank, by the real part first.
"""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from mvvjax.jaxtools import clock
from mvvjax.selection.bounds.groups import LEAST_GROUP, group_lowers_j
from mvvjax.selection.evaluate.evaluator import Evaluator

BLOCKED = complex(math.inf, math.inf)
# Entries of the table that compares every two views. Beyond this, all views are kept.
_MOST_DOMINANCE_WORK = 2e8


class ViewPaths:
    """Over `views`: the grid's views less those that another can always replace. Paths hold places in that list."""

    def __init__(self, evaluator: Evaluator) -> None:
        menus, self._link = evaluator.problem.menus, evaluator.problem.link
        own, left, right = menus.windows()
        as_left, as_right = (np.where(side, evaluator.ways.losses.table, math.inf) for side in (left, right))
        # Where the weakest user sets a view's rate, a second view can be worth sending just to part a group.
        is_kept = (own | (left | right) & self._link.radio.is_worst_user).any(axis=0)
        is_kept[0] |= not (own | left).any()
        views = _undominated(
            np.vstack([as_left, as_right]), is_kept, np.stack([menus.view_cost_j, menus.view_rate_bps])
        )
        self.views: list[int] = views.tolist()
        self._wanted: list[int] = menus.wanted.tolist()
        # Only a budget makes the number of virtual views matter beyond their cost.
        self.is_limited = evaluator.budget_j < math.inf and menus.server_synthesis_j > 0
        self.virtual = (menus.grid.is_virtual[views] & self.is_limited).astype(int)

        self._lower_bounds = evaluator.lower_bounds
        opt_out_j = np.where(left.any(axis=1), menus.user_cost_j, math.inf)
        if menus.may_leave_out:
            opt_out_j = np.minimum(opt_out_j, menus.unserved_j) * menus.is_present
        self._opt_out_j = opt_out_j
        self._lowers_j = evaluator.lower_bounds.per_view_j(menus.wanted, opt_out_j)[views]
        self._later_lowers_j = np.minimum.accumulate(self._lowers_j[::-1])[::-1]

        entry = 1j * menus.view_cost_j
        for user in np.flatnonzero(~menus.is_present).tolist():
            entry[self._wanted[user]] += complex(*evaluator.ways.left_out[user][:2])
        entry = entry[views]
        self.edges = np.where(views[:, None] < views, entry, BLOCKED)
        as_left, as_right = as_left[:, views], as_right[:, views]
        self.starts = np.where(views <= menus.wanted[menus.must_serve].min(initial=menus.grid.size), entry, BLOCKED)
        self._ends = np.where(views >= menus.wanted[menus.must_serve].max(initial=0), 0j, BLOCKED)
        for user, (wanted, user_cost_j) in enumerate(zip(self._wanted, menus.user_cost_j.tolist(), strict=True)):
            clock.check()
            before, after = bisect_left(self.views, wanted), bisect_right(self.views, wanted)
            loss = np.maximum(as_left[user, :before, None], as_right[user, after:])
            between = loss + 1j * user_cost_j
            if way := evaluator.ways.left_out.get(user):
                between = np.minimum(between, left_out := complex(way.loss, way.cost_j))
                self.starts[after:] += left_out
                self._ends[:before] += left_out
            self.edges[:before, after:] += between
        self.edges[np.isinf(self.edges.real)] = BLOCKED
        self._to_go: list[np.ndarray] = [self._ends[None]]

    def tighten(self, typical_j: float) -> None:
        """Raises the bounds of views that many users request, for transmit energies of about this size."""
        link, weakest_first = self._link, np.argsort(self._lower_bounds.weakness, kind="stable")[::-1]
        for place, view in enumerate(self.views):
            users = weakest_first[np.take(self._wanted, weakest_first) == view]
            if len(users) >= LEAST_GROUP:
                group = link.gain_per_w[users] / link.slot_s, link.probabilities, self._opt_out_j[users]
                self._lowers_j[place] = np.fmax(
                    self._lowers_j[place], group_lowers_j(self._lower_bounds, *group, typical_j)
                )
        self._later_lowers_j = np.minimum.accumulate(self._lowers_j[::-1])[::-1]

    def onward(self, more: int, allowance: int) -> np.ndarray:
        """For each view as the next: the least cost of `more` views after it, with `allowance` virtual ones in all."""
        clock.check()
        while len(self._to_go) <= more:
            count = len(self._to_go)
            allowances = range(count + 1 if self.is_limited else 1)
            self._to_go.append(np.array([(self.edges + self.onward(count - 1, a)).min(axis=1) for a in allowances]))
        table = self._to_go[more]
        if not self.is_limited:
            return table[0]
        after_virtual = table[min(allowance - 1, more)] if allowance else BLOCKED
        return np.where(self.virtual, after_virtual, table[min(allowance, more)])

    def transmit_lowers_j(self, path: tuple[int, ...], more: int) -> np.ndarray:
        """For each view as the next, with `more` after it: a bound under the energy that the path's costs leave out."""
        priced_j = self._lowers_j[list(path)].sum(axis=0) - self._lower_bounds.prices_j
        best_j = (self._lowers_j + more * self._later_lowers_j + priced_j).max(axis=1)
        return np.maximum(best_j, self._lower_bounds.by_count_j[len(path) + 1 + more])

    def cheapest(self, count: int, allowance: int) -> list[int] | None:
        """The best set of this many views, as grid indices."""
        sent, steps = [], self.starts
        for more in reversed(range(count)):
            totals = steps + self.onward(more, allowance)
            place = int(totals.argmin())
            if totals[place].real == math.inf:
                return None
            sent.append(self.views[place])
            steps, allowance = self.edges[place], allowance - self.virtual[place]
        return sent

    def may_beat(self, path: list[int], rival_loss: float) -> bool:
        """Whether these views serve every user, with no more loss than that."""
        loss = (self.starts[path[0]] + self.edges[path[:-1], path[1:]].sum() + self._ends[path[-1]]).real
        return loss <= rival_loss and loss < math.inf


def _undominated(role_loss: np.ndarray, is_kept: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Drops a view that need not be kept if one no dearer serves each of its users on the same side, with no more loss.

    `role_loss` [2K, N] is infinite where a user cannot use the view on that side. `costs` [2, N] are the synthesis
    energy and the rate.
    """
    views = np.flatnonzero(is_kept | np.isfinite(role_loss).any(axis=0))
    if len(role_loss) * len(views) ** 2 > _MOST_DOMINANCE_WORK:
        return views
    role_loss, is_kept = np.vstack([role_loss, costs])[:, views], is_kept[views]
    replaces = (role_loss[:, :, None] <= role_loss[:, None]).all(axis=0)
    # Of views that replace each other, one must stay: a kept one, or else the first.
    precedence = np.arange(len(views)) - len(views) * is_kept
    strictly = replaces & (~replaces.T | (precedence[:, None] < precedence))
    return views[is_kept | ~strictly.any(axis=0)]
