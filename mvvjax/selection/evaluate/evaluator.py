"""Compares selections on the host, with as little allocation work as the question allows."""

import math
from collections.abc import Callable
from typing import NamedTuple

from mvvjax.selection.evaluate.cache import Solved, TransmitEnergyCache
from mvvjax.selection.evaluate.candidate import NOTHING, Candidate
from mvvjax.selection.evaluate.losses import Losses
from mvvjax.selection.evaluate.tolerances import FULL_TOLERANCE
from mvvjax.selection.menus import Uses
from mvvjax.selection.problem import BUDGET_SLACK, SelectionProblem
from mvvjax.selection.result import IMPROVEMENT
from mvvjax.selection.work import WorkMeter


class Costs(NamedTuple):
    """All of a selection's rank but its transmission."""

    loss: float
    server_j: float
    handsets_j: float
    views: int


class Incumbent:
    """The best answer of all a method's phases, with its allocation in hand, so that stopping takes no more work."""

    def __init__(self) -> None:
        # One attribute, so that Ctrl-C cannot come between the two.
        self.held: tuple[Candidate, Solved | None] = NOTHING, None

    def offer(self, candidate: Candidate, allocate: Callable[[], Solved]) -> None:
        if candidate.rank < self.held[0].rank:
            self.held = candidate, allocate()


class Evaluator:
    """A problem's costs as plain Python numbers, and the ranking of its selections."""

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
        self.losses = Losses(problem)
        self.loss_rows: list[list[float]] = self.losses.table.tolist()
        self.view_cost_j: list[float] = problem.view_cost_j.tolist()
        self.user_cost_j: list[float] = problem.user_cost_j.tolist()
        self.budget_j = float(problem.budget_j) * (1 + BUDGET_SLACK)
        self._most_transmit_j = float(problem.link.most_transmit_j)

    def for_problem(self, problem: SelectionProblem) -> "Evaluator":
        """For another problem on the same link, with all that is known of it."""
        return Evaluator(problem, self.meter, self._incumbent, self.cache)

    def cutoff_j(self, loss: float, server_j: float, handsets_j: float, rival: Candidate) -> float:
        """The transmit energy from which a selection with these other costs is out of reach or no better."""
        if loss > rival.loss:
            return -math.inf
        to_win_j = rival.energy_j * (1 - IMPROVEMENT) - server_j - handsets_j if loss == rival.loss else math.inf
        return min(to_win_j, self.budget_j - server_j, self._most_transmit_j)

    def costs(self, uses: Uses) -> Costs:
        sent = {view for views in uses for view in views}
        loss = handsets_j = 0.0
        for row, cost_j, views in zip(self.loss_rows, self.user_cost_j, uses, strict=True):
            if len(views) == 2:
                loss += max(row[views[0]], row[views[1]])
                handsets_j += cost_j
        return Costs(loss, sum(self.view_cost_j[view] for view in sent), handsets_j, len(sent))

    def evaluate(
        self, uses: Uses, rival: Candidate, tolerance: float = FULL_TOLERANCE
    ) -> tuple[Candidate, float | None]:
        """The better of a valid selection and `rival`. If the allocation left it open, also a bound on its energy."""
        loss, server_j, handsets_j, views = self.costs(uses)
        cutoff_j = self.cutoff_j(loss, server_j, handsets_j, rival)
        if self.lower_bounds.of(uses, views) >= cutoff_j:
            return rival, None
        spare_j = self.budget_j - server_j
        transmit = self.cache.bounds(uses, cutoff_j, tolerance, spare_j)
        if transmit.lower_j >= cutoff_j:
            return rival, None
        candidate = Candidate(loss, transmit.upper_j + server_j + handsets_j, uses)
        if transmit.upper_j <= spare_j and candidate.energy_j < math.inf and candidate.rank < rival.rank:
            rival = candidate
            self.record(candidate)
        least_j = transmit.lower_j + server_j + handsets_j
        return rival, least_j if rival.is_beaten_by(loss, least_j) else None

    def best_of(self, uses: Uses, rival: Candidate) -> Candidate:
        return self.evaluate(uses, rival, self.cache.ranking_tolerance)[0]

    def record(self, candidate: Candidate) -> None:
        if self._incumbent is not None and (uses := candidate.uses) is not None:
            self._incumbent.offer(candidate, lambda: self.cache.solved(uses, self.budget_j - self.costs(uses).server_j))
