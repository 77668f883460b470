"""The branch and bound: two trees over the same selections, which share the best answer and the allocations."""

import functools
from collections.abc import Callable

from mvvjax.jaxtools import clock
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.ranking import IMPROVEMENT, Candidate, Rank
from mvvjax.selection.search.full_power import FullPower
from mvvjax.selection.search.sets_first import SetsFirst
from mvvjax.selection.search.tree import Tree
from mvvjax.selection.search.view_paths import ViewPaths
from mvvjax.selection.search.weakest_first import WeakestFirst
from mvvjax.selection.work import pricing_units

_TRIAL, _PRESUMED_GAP, _MOST_LEAD = 8, 0.15, 8


class BranchAndBound:
    """`run` can be stopped and called again. `best` and `bound` hold at any moment, even after Ctrl-C."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.paths = evaluator, ViewPaths(evaluator)
        self.sets_first, self.weakest_first = (
            SetsFirst(evaluator, self.paths),
            WeakestFirst(evaluator, self.paths.views),
        )
        self.full_power = FullPower(evaluator, self.paths.views)
        self._outside_j = 0.0
        states, users = evaluator.problem.link.gains.shape
        self._root_work = _TRIAL + 4 * pricing_units(users, users, states)

    @property
    def best(self) -> Candidate:
        return self.evaluator.best

    @property
    def bound(self) -> Rank:
        """No valid selection ranks before this (loss, energy)."""
        searched = max(tree.bound for tree in self._trees())
        return max(min(searched, (self.best.loss, self.best.energy_j * (1 - IMPROVEMENT))), (0.0, self._outside_j))

    def raise_bound(self, energy_j: float) -> None:
        """Takes in a bound on every selection's energy that was found some other way."""
        self._outside_j = max(self._outside_j, energy_j)

    @property
    def is_finished(self) -> bool:
        return self.sets_first.is_finished or self.is_proof

    @property
    def is_proof(self) -> bool:
        return any(tree.is_proof for tree in self._trees())

    def seed(self, should_stop: Callable[[], bool] = lambda: False) -> None:
        self.sets_first.seed(should_stop)

    def find_first_answer(self) -> None:
        """The work that no limit cuts short. Its answer is no worse than sending every requested view, if it may."""
        self.sets_first.seed(until_answer=True)
        if self.evaluator.problem.menus.sendable[wanted := self.evaluator.ways.wanted].all():
            self.evaluator.propose([(view,) for view in wanted])

    def prepare_for_proof(self) -> None:
        """With a good answer in hand: tightens the bounds for its transmit energy, and opens every number of views."""
        if self.best.uses is not None:
            costs = self.evaluator.ways.costs(self.best.uses)
            if (transmit_j := self.best.energy_j - costs.server_j - costs.handsets_j) > 0:
                self.paths.tighten(transmit_j)
        self.seed(lambda: True)

    def run(self, should_stop: Callable[[], bool]) -> None:
        self.seed(should_stop)
        while not (self.is_finished or should_stop()):
            clock.check()
            self._next_tree().step()

    def _trees(self) -> tuple[Tree, ...]:
        return self.sets_first, self.weakest_first, self.full_power

    def _next_tree(self) -> Tree:
        """The trees share the work in inverse proportion to their gaps."""
        sets, weakest = self.sets_first, self.weakest_first
        if self.best.uses is None and sets.spent + weakest.spent > self.full_power.work:
            if not self.full_power.is_finished:
                return self.full_power
        if weakest.is_finished:
            return sets
        gap = weakest.gap if weakest.spent >= self._root_work else _PRESUMED_GAP
        lead = min(max(sets.gap / gap, 1 / _MOST_LEAD), _MOST_LEAD)
        return weakest if max(weakest.spent, self._root_work) < lead * sets.spent else sets
