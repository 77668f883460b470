"""Compares selections on the host, with as little allocation work as the question allows."""

import math
from collections.abc import Callable

from mvvjax.selection.conclusion import Bound
from mvvjax.selection.evaluate.cache import Solved, TransmitEnergyCache
from mvvjax.selection.evaluate.tolerances import FULL_TOLERANCE
from mvvjax.selection.menus.ways import Uses, Ways
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.ranking import NOTHING, Candidate, Rank, energy_to_beat_j
from mvvjax.selection.work import WorkMeter
from mvvjax.shapes import UserByView


class Incumbent:
    """The best answer of all a method's phases, with its allocation in hand, so that stopping takes no more work."""

    def __init__(self) -> None:
        # One attribute, so that Ctrl-C cannot come between the two.
        self.held: tuple[Candidate, Solved | None] = NOTHING, None

    def offer(self, candidate: Candidate, allocate: Callable[[], Solved]) -> None:
        if candidate.rank < self.held[0].rank:
            self.held = candidate, allocate()


class Evaluator:
    """Ranks one problem's selections, and keeps the best."""

    def __init__(
        self,
        problem: SelectionProblem,
        meter: WorkMeter,
        incumbent: Incumbent | None = None,
        cache: TransmitEnergyCache | None = None,
    ) -> None:
        self.problem, self.meter, self._incumbent = problem, meter, incumbent
        self.cache = cache or TransmitEnergyCache(problem, meter)
        self.lower_bounds = self.cache.lower_bounds
        self.ways, self.budget_j = Ways(problem.menus), float(problem.most_server_j)
        self.most_transmit_j = float(problem.link.most_transmit_j)
        self.best = NOTHING

    def cutoff_j(self, loss: float, server_j: float, users_j: float) -> float:
        """The transmit energy from which a selection with these other costs is out of reach or no better."""
        to_win_j = energy_to_beat_j(float(loss), *self.best.rank) - server_j - users_j
        return min(to_win_j, self.budget_j - server_j, self.most_transmit_j)

    def bound_at(self, rank: Rank, y: UserByView | None) -> Bound:
        """If no selection ranks before `rank`. If that proves the utility of y, the bound is that very number."""
        menus, losses = self.problem.menus, self.ways.losses
        if not menus.is_for_utility:
            return Bound(rank[1], None, rank[1] == math.inf)
        is_met = y is not None and losses.proves(y, rank[0])
        return Bound(0.0, menus.total_utility(y) if is_met else losses.utility_at(rank[0]), rank[1] == math.inf)

    def evaluate(self, uses: Uses, tolerance: float = FULL_TOLERANCE) -> float | None:
        """Keeps a valid selection if it is the best. If the allocation left that open, gives a bound on its energy."""
        loss, server_j, users_j, views = self.ways.costs(uses)
        cutoff_j = self.cutoff_j(loss, server_j, users_j)
        if self.lower_bounds.of(uses, views) >= cutoff_j:
            return None
        spare_j = self.budget_j - server_j
        transmit = self.cache.bounds(uses, cutoff_j, tolerance, spare_j)
        if transmit.lower_j >= cutoff_j:
            return None
        if transmit.upper_j <= spare_j and (energy_j := transmit.upper_j + server_j + users_j) < math.inf:
            self.offer(Candidate(loss, energy_j, uses))
        least_j = transmit.lower_j + server_j + users_j
        return least_j if self.best.is_beaten_by(loss, least_j) else None

    def propose(self, uses: Uses) -> None:
        self.evaluate(uses, self.cache.ranking_tolerance)

    def offer(self, candidate: Candidate) -> None:
        """A valid selection whose rank is known."""
        if (uses := candidate.uses) is None or not candidate.rank < self.best.rank:
            return
        if self._incumbent is not None:
            spare_j = self.budget_j - self.ways.costs(uses).server_j
            self._incumbent.offer(candidate, lambda: self.cache.solved(uses, spare_j))
        self.best = candidate
