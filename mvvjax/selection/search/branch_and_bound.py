"""The branch and bound: trees over the same selections, which share the best answer, the allocations and the work.

Any one of them can finish the proof. Two look for the best selection, and two only for a first.
"""

from collections.abc import Callable

import numpy as np

from mvvjax.jaxtools import clock
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.ranking import IMPROVEMENT, Candidate, Rank
from mvvjax.selection.search.full_power import FullPower
from mvvjax.selection.search.sets_first import SetsFirst
from mvvjax.selection.search.tree import Tree
from mvvjax.selection.search.view_paths import ViewPaths
from mvvjax.selection.search.weakest_first import WeakestFirst

# One tree gets at most this many times the other's work, since a small gap can also stall.
_MOST_LEAD = 16
# The gaps that weakest-first is taken to have until it has bounded its root. That proves most of an energy, but little
# of a loss, and nothing of whether there is an answer.
_PRESUMED_ENERGY_GAP, _PRESUMED_LOSS_GAP = 0.15, 1.0


class BranchAndBound:
    """`run` can be stopped and called again. `best` and `bound` hold at any moment, even after Ctrl-C."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.paths = evaluator, ViewPaths(evaluator)
        self.sets_first = SetsFirst(evaluator, self.paths)
        self.weakest_first = WeakestFirst(evaluator, self.paths.views)
        self._for_a_first: list[Tree] = []
        if evaluator.problem.link.limit.is_bounded:
            self._for_a_first.append(FullPower(evaluator, self.paths.views))
        if evaluator.problem.is_for_utility and evaluator.budget_j < np.inf:
            self._for_a_first.append(_LeastServerEnergy(evaluator, 2 * self.weakest_first.opening_work))
        self._trees = self.sets_first, self.weakest_first, *self._for_a_first
        self._outside_j = 0.0

    @property
    def best(self) -> Candidate:
        return self.evaluator.best

    @property
    def bound(self) -> Rank:
        """No valid selection ranks before this (loss, energy)."""
        searched = max(tree.bound for tree in self._trees)
        return max(min(searched, (self.best.loss, self.best.energy_j * (1 - IMPROVEMENT))), (0.0, self._outside_j))

    def raise_bound(self, energy_j: float) -> None:
        """Takes in a bound on every selection's energy that was found some other way."""
        self._outside_j = max(self._outside_j, energy_j)

    @property
    def is_finished(self) -> bool:
        return self.sets_first.is_finished or self.is_proof

    @property
    def is_proof(self) -> bool:
        return any(tree.is_proof for tree in self._trees)

    def seed(self, should_stop: Callable[[], bool] = lambda: False) -> None:
        self.sets_first.seed(should_stop)

    def find_first_answer(self) -> None:
        """The work that no limit cuts short. Its answer is no worse than sending every requested view, if it may."""
        self.sets_first.seed(until_answer=True)
        menus = self.evaluator.problem.menus
        if menus.sendable[menus.wanted].all():
            wanted = zip(menus.wanted.tolist(), menus.is_present.tolist(), strict=True)
            self.evaluator.propose([(view,) * is_present for view, is_present in wanted])

    def prepare_for_proof(self) -> None:
        """With a good answer in hand: tightens the bounds for its transmit energy."""
        if self.best.uses is not None:
            costs = self.evaluator.ways.costs(self.best.uses)
            if (transmit_j := self.best.energy_j - costs.server_j - costs.users_j) > 0:
                self.paths.tighten(transmit_j)

    def run(self, should_stop: Callable[[], bool]) -> None:
        self.seed(should_stop)
        while not (self.is_finished or should_stop()):
            clock.check()
            self._next_tree().step()

    def _next_tree(self) -> Tree:
        """The two share the work in inverse proportion to their gaps. While there is no answer, a third gets half."""
        sets, weakest = self.sets_first, self.weakest_first
        for tree in self._for_a_first if self.best.uses is None else ():
            if not tree.is_finished and max(tree.spent, tree.opening_work) < sets.spent + weakest.spent:
                return tree
        if weakest.is_finished:
            return sets
        presumed_gap = _PRESUMED_ENERGY_GAP if sets.has_proven_loss else _PRESUMED_LOSS_GAP
        gap = weakest.gap if weakest.spent >= weakest.opening_work else presumed_gap
        # Gaps hide a lead in loss: all are near 1 under a poor answer, and that of a proven loss is one in energy.
        is_ahead = not sets.has_proven_loss and (weakest.has_proven_loss or weakest.bound[0] > 2 * sets.bound[0])
        lead = _MOST_LEAD if is_ahead else min(max(sets.gap / gap, 1 / _MOST_LEAD), _MOST_LEAD)
        return weakest if max(weakest.spent, weakest.opening_work) < lead * sets.spent else sets


class _LeastServerEnergy(Tree):
    """Whether any selection is within the budget. A search that ignores the utility tells much sooner."""

    def __init__(self, evaluator: Evaluator, opening_work: float) -> None:
        super().__init__(evaluator)
        self.opening_work = opening_work
        self._push(0.0, 0.0, self._begin)

    def _begin(self) -> None:
        problem = self.evaluator.problem.server_energy_alone()
        self._go_on(BranchAndBound(Evaluator(problem, self.evaluator.meter, cache=self.evaluator.cache)))

    def _go_on(self, search: BranchAndBound) -> None:
        has_had_a_turn = self.evaluator.meter.after(self.opening_work)
        search.run(lambda: search.best.uses is not None or has_had_a_turn())
        if search.best.uses is not None:
            self._unsettled = self._key
            self.evaluator.propose(search.best.uses)
        elif not search.is_finished:
            self._push(0.0, 0.0, self._go_on, search)
        elif not search.is_proof:
            self._unsettled = self._key
