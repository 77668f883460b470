"""Best-first branch and bound: over the number of views, then which views, then who uses them.

Every node's key, (loss, energy), is at most that of any selection below it. docs/methods.md gives the proofs.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mvvjax.jaxtools import clock
from mvvjax.selection.evaluate.candidate import NOTHING, Candidate, Rank
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.evaluate.tolerances import BOUND_TOLERANCE
from mvvjax.selection.menus import Uses, menu_of
from mvvjax.selection.result import IMPROVEMENT
from mvvjax.selection.search.view_paths import ViewPaths

# A set of views that leaves its users more choices than this is not branched on. Its bound stands.
_MOST_CHOICES = 1_000_000


class UserChoice(NamedTuple):
    """One way for a user to get its view from a given set."""

    loss: float
    cost_j: float
    views: tuple[int, ...]


class Search:
    """`run` can be stopped and called again. `best` and `bound` hold at any moment, even after Ctrl-C."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.paths = evaluator, ViewPaths(evaluator)
        self.best = NOTHING
        self._wanted: list[int] = evaluator.problem.wanted.tolist()
        self._reach: list[int] = evaluator.problem.reach.tolist()
        self._order = itertools.count()
        self._open: list[tuple[float, float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._reached = (0.0, 0.0)
        self._unsettled = (math.inf, math.inf)
        self._outside_j = 0.0
        self._counts = range(1, min(evaluator.cache.most_views, len(self.paths.views)) + 1)

    @property
    def bound(self) -> Rank:
        """No valid selection ranks before this (loss, energy)."""
        searched = min(self._reached, self._unsettled, (self.best.loss, self.best.energy_j * (1 - IMPROVEMENT)))
        return max(searched, (0.0, self._outside_j))

    def raise_bound(self, energy_j: float) -> None:
        """Takes in a bound on every selection's energy that was found some other way."""
        self._outside_j = max(self._outside_j, energy_j)

    @property
    def is_finished(self) -> bool:
        return not self.best.is_beaten_by(*self._reached)

    def offer(self, candidate: Candidate) -> None:
        self.best = min(self.best, candidate, key=lambda entry: entry.rank)
        self.evaluator.record(candidate)

    def seed(self, should_stop: Callable[[], bool] = lambda: False, until_answer: bool = False) -> None:
        """Opens each number of views that could win, and tries its cheapest set. It goes on until it has an answer."""
        while self._counts:
            clock.check()
            count = self._counts[0]
            lower_j = self.evaluator.lower_bounds.by_count_j[count]
            self._reached = min(self._next_key(), (0, lower_j))
            if until_answer and self.best is not NOTHING:
                return
            if lower_j > self.evaluator.budget_j or not self.best.is_beaten_by(0, lower_j):
                break
            self._open_count(count, lower_j, try_cheapest=self.best is NOTHING or not should_stop())
            self._counts = self._counts[1:]
        self._counts, self._reached = range(0), self._next_key()

    def bound_without_allocating(self) -> None:
        """Opens just enough for a first `bound`. The search cannot go on from there."""
        for count in self._counts:
            lower_j = self.evaluator.lower_bounds.by_count_j[count]
            self._reached = min(self._next_key(), (0, lower_j))
            if self._reached < (0, lower_j) or lower_j > self.evaluator.budget_j:
                break
            self._open_count(count, lower_j, try_cheapest=False)
        self._reached = self._next_key()

    def run(self, should_stop: Callable[[], bool]) -> None:
        self.seed(should_stop)
        while not (self.is_finished or should_stop()):
            clock.check()
            *_, expand, arguments = heapq.heappop(self._open)
            self.evaluator.meter.charge_node(len(self._wanted))
            expand(*arguments)
            self._reached = self._next_key()

    def _next_key(self) -> Rank:
        return self._open[0][:2] if self._open else NOTHING.rank

    def _push(self, loss: float, energy_j: float, expand: Callable[..., None], *arguments: Any) -> None:
        loss, energy_j = max((loss, energy_j), self._reached)
        if self.best.is_beaten_by(loss, energy_j):
            # Among equals the newest goes first, which dives to a whole selection.
            heapq.heappush(self._open, (loss, energy_j, -next(self._order), expand, arguments))

    def _open_count(self, count: int, lower_j: float, try_cheapest: bool) -> None:
        allowance = count
        if self.paths.is_limited:
            allowance = int(
                min((self.evaluator.budget_j - lower_j) / float(self.evaluator.problem.server_synthesis_j), count)
            )
        if try_cheapest and (sent := self.paths.cheapest(count, allowance)):
            self.best = self.evaluator.best_of(self.paths.nearest(sent), self.best)
        self._extend((), 0j, count, allowance)

    def _extend(self, path: tuple[int, ...], cost: complex, count: int, allowance: int) -> None:
        paths = self.paths
        if len(path) == count:
            self._open_set([paths.views[place] for place in path])
            return
        costs = cost + (paths.edges[path[-1]] if path else paths.starts)
        more = count - len(path) - 1
        totals = costs + paths.onward(more, allowance) + 1j * paths.transmit_lowers_j(path, more)
        for place in np.flatnonzero(totals < complex(*self.best.rank)).tolist():
            total, left = complex(totals[place]), allowance - paths.virtual[place]
            self._push(total.real, total.imag, self._extend, (*path, place), costs[place], count, left)

    def _open_set(self, sent: list[int]) -> None:
        evaluator = self.evaluator
        offered = [menu_of(wanted, reach, sent) for wanted, reach in zip(self._wanted, self._reach, strict=True)]
        if sum(menu.size for menu in offered) > _MOST_CHOICES:
            self._unsettled = min(self._unsettled, self._reached)
            self.best = evaluator.best_of(self.paths.nearest(sent), self.best)
            return
        menus = []
        for menu, row, cost_j in zip(offered, evaluator.loss_rows, evaluator.user_cost_j, strict=True):
            clock.check()
            priced = (UserChoice(max(row[v[0]], row[v[-1]]), cost_j * (len(v) - 1), v) for v in menu.choices())
            menus.append(sorted(priced))
        self._assign(sent, menus, evaluator.lower_bounds.by_count_j[len(sent)], False)

    def _assign(self, sent: list[int], menus: list[list[UserChoice]], transmit_j: float, is_weighed: bool) -> None:
        """Selections that use exactly `sent`, with each user's choice from its sorted menu."""
        evaluator = self.evaluator
        loss = sum(menu[0].loss for menu in menus)
        handsets_j = sum(menu[0].cost_j for menu in menus)
        server_j = sum(evaluator.view_cost_j[view] for view in sent)
        spent_j = server_j + handsets_j + transmit_j
        menus = [menu if len(menu) == 1 else self._worthwhile(menu, loss, spent_j) for menu in menus]
        if not all(menus) or len({view for menu in menus for choice in menu for view in choice.views}) < len(sent):
            return
        certain = [menu[0].views if len(menu) == 1 else _common_views(menu) for menu in menus]
        transmit_j = max(transmit_j, evaluator.lower_bounds.of(certain, len(sent)))
        cutoff_j = evaluator.cutoff_j(loss, server_j, handsets_j, self.best)
        if transmit_j >= cutoff_j:
            return
        undecided = [user for user, menu in enumerate(menus) if len(menu) > 1]
        unused = set(sent).difference(*certain)
        if (loss, (server_j + handsets_j + transmit_j) * (1 - 1e-9)) > self._reached:
            self._push(loss, server_j + handsets_j + transmit_j, self._assign, sent, menus, transmit_j, is_weighed)
        elif not undecided:
            self._settle(certain, loss)
        elif not is_weighed and not unused:
            lower_j = evaluator.cache.bounds(certain, cutoff_j, BOUND_TOLERANCE).lower_j
            self._assign(sent, menus, max(transmit_j, lower_j), True)
        else:
            user = max(undecided, key=lambda user: self._urgency(user, menus[user], unused))
            first, second = menus[user][:2]
            for choice in reversed(menus[user]):
                narrowed = [*menus[:user], [choice], *menus[user + 1 :]]
                # The bound just computed barely moves when a user takes its clearly best choice.
                inherits = is_weighed and choice is first and (first.loss, first.cost_j) < (second.loss, second.cost_j)
                energy_j = server_j + handsets_j + transmit_j + choice.cost_j - first.cost_j
                self._push(
                    loss + choice.loss - first.loss, energy_j, self._assign, sent, narrowed, transmit_j, inherits
                )

    def _worthwhile(self, menu: list[UserChoice], loss: float, energy_j: float) -> list[UserChoice]:
        loss, energy_j = loss - menu[0].loss, energy_j - menu[0].cost_j
        return [choice for choice in menu if self.best.is_beaten_by(loss + choice.loss, energy_j + choice.cost_j)]

    def _urgency(self, user: int, menu: list[UserChoice], unused: set[int]) -> tuple[bool, int]:
        """Users who could fill an unused view come first, and then the weakest, who move the bound most."""
        return any(not unused.isdisjoint(choice.views) for choice in menu), self.evaluator.lower_bounds.weakness[user]

    def _settle(self, uses: Uses, loss: float) -> None:
        self.best, open_j = self.evaluator.evaluate(uses, self.best)
        if open_j is not None:
            self._unsettled = min(self._unsettled, max((loss, open_j), self._reached))


def _common_views(menu: list[UserChoice]) -> tuple[int, ...]:
    return tuple(view for view in menu[0].views if all(view in choice.views for choice in menu))
