"""Whom to serve, for a baseline in which each user gets its request or nothing, and the slot is shared by a rule.

It needs only that a further user never lowers the transmit energy.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from mvvjax.model.solution import Allocation, Solution
from mvvjax.selection.conclusion import concluded
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.menus.ways import Uses, Ways, matrix_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.ranking import Candidate, Rank
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.work import question_units
from mvvjax.shapes import UserByView

Users: TypeAlias = frozenset[int]

# Enough for every subset of eight users. A large cell gets as many as this much work buys, and enough to bisect.
_MOST_SETS, _WORK_UNITS, _LEAST_SETS = 256, 2000, 32
# A set that needed no new allocation counts as this share of one. That is usual under `equal-time`.
_SHARE_IF_KNOWN = 1 / 32


class Sent(NamedTuple):
    """Bounds on the transmit energy of one selection under the rule, and its tables on request."""

    lower_j: float
    upper_j: float
    allocation: Callable[[], Allocation]


class _OutOfWork(Exception):
    pass


def admitted(problem: SelectionProblem, request: SolveRequest, send: Callable[[UserByView], Sent]) -> Solution:
    if problem.given is not None:
        return concluded(problem, problem.given, request, None, send(problem.given).allocation())
    search = _Admission(problem, request, send)
    with suppress(_OutOfWork):
        search.descend()
        search.branch()
    uses = search.evaluator.best.uses
    y = None if uses is None else matrix_of(uses, problem.menus.grid.size)
    return concluded(problem, y, request, search.evaluator.bound_at(search.bound, y), search.kept and search.kept())


def _orders(problem: SelectionProblem, ways: Ways) -> list[list[int]]:
    """Of those who need not be served: the strongest first, or the most worth for the least airtime."""
    menus, link = problem.menus, problem.link
    gains = (link.probabilities[:, None] * link.gains).sum(axis=0)
    users = sorted(np.flatnonzero(menus.is_present & ~menus.must_serve).tolist(), key=lambda user: -gains[user])
    # With no limit on power or rate every airtime is 0, and the two orders agree.
    airtimes = menus.view_rate_bps[menus.wanted] / np.maximum(link.most_rate_bps(), 1)
    worths = {user: way.loss if problem.is_for_utility else way.cost_j for user, way in ways.left_out.items()}
    return [users, sorted(users, key=lambda user: airtimes[user] / worths[user] if worths[user] else math.inf)]


class _Node(NamedTuple):
    served: Users
    fixed: int  # how many of the optional users have been decided
    bound: Rank


class _Admission:
    def __init__(self, problem: SelectionProblem, request: SolveRequest, send: Callable[[UserByView], Sent]) -> None:
        menus, link = problem.menus, problem.link
        self.evaluator, self._send, self._views = Evaluator(problem, request.meter), send, menus.grid.size
        self.kept: Callable[[], Allocation] | None = None
        self._known: dict[Users, tuple[float, Rank]] = {}
        users = len(menus.wanted)
        affordable = _WORK_UNITS / question_units(users, users, len(link.probabilities))
        self._sets_left = np.clip(affordable, _LEAST_SETS, _MOST_SETS)
        self._orders = _orders(problem, self.evaluator.ways)
        self._optional = self._orders[0]
        self._required = frozenset(np.flatnonzero(menus.must_serve).tolist())
        self._open = [self._node(self._required, 0, 0.0)]
        self._settled: Rank = math.inf, math.inf

    @property
    def bound(self) -> Rank:
        return min([self._settled, *(node.bound for node in self._open)])

    def descend(self) -> None:
        """Admits all who pay, and then tries to do better without each view, and without each user."""
        if self._rank(self._required)[1] == math.inf:
            return
        self._optional = min(self._orders, key=lambda order: self._rank(self._filled(self._required, order)))
        wanted, best, earlier = self.evaluator.ways.wanted, self._filled(self._required, self._optional), None
        while best != earlier:
            earlier, served = best, [user for user in reversed(self._optional) if user in best]
            by_view = [frozenset(other for other in served if wanted[other] == wanted[user]) for user in served]
            for dropped in dict.fromkeys([*by_view, *(frozenset([user]) for user in served)]):
                others = [user for user in self._optional if user not in best | dropped]
                best = min(best, self._filled(best - dropped, others), key=self._rank)

    def branch(self) -> None:
        """Depth first. A node stays open until its allocation is known."""
        while self._open:
            served, fixed, bound = self._open[-1]
            if self.evaluator.best.is_beaten_by(*bound):
                least_j = self._solved(served)[0]
                bound = self._node(served, fixed, least_j).bound
            self._open.pop()
            if fixed == len(self._optional) or not self.evaluator.best.is_beaten_by(*bound):
                self._settled = min(self._settled, bound)
            else:
                self._open += [
                    self._node(each, fixed + 1, least_j) for each in (served, served | {self._optional[fixed]})
                ]

    def _filled(self, served: Users, users: list[int]) -> Users:
        """With all of these users if that is better, or else with as many of each half as are."""
        if self._rank(served | {*users}) < self._rank(served):
            return served | {*users}
        half = len(users) // 2
        return self._filled(self._filled(served, users[:half]), users[half:]) if half else served

    def _rank(self, served: Users) -> Rank:
        return self._solved(served)[1]

    def _solved(self, served: Users) -> tuple[float, Rank]:
        """A bound on their transmit energy, and the rank of serving just them."""
        if served not in self._known:
            if self._sets_left <= 0:
                raise _OutOfWork
            uses, earlier = self._uses(served), self.evaluator.meter.counts().allocations
            sent, costs = self._send(matrix_of(uses, self._views)), self.evaluator.ways.costs(uses)
            self._sets_left -= 1 if self.evaluator.meter.counts().allocations > earlier else _SHARE_IF_KNOWN
            candidate = Candidate(*self._ranked(costs.loss, sent.upper_j + costs.server_j, costs.users_j), uses)
            if candidate.rank < self.evaluator.best.rank:
                self.evaluator.offer(candidate)
                self.kept = sent.allocation
            self._known[served] = sent.lower_j, candidate.rank
        return self._known[served]

    def _node(self, served: Users, fixed: int, least_j: float) -> _Node:
        """As if the undecided users were served at no cost."""
        ways = self.evaluator.ways
        hoped = ways.costs(self._uses(served | {*self._optional[fixed:]}))
        server_j = ways.server_j([*{ways.wanted[user] for user in served}])
        return _Node(served, fixed, self._ranked(hoped.loss, least_j + server_j, hoped.users_j))

    def _ranked(self, loss: float, server_j: float, users_j: float) -> Rank:
        is_valid = server_j <= self.evaluator.budget_j and server_j < math.inf
        return (loss, server_j + users_j) if is_valid else (math.inf, math.inf)

    def _uses(self, served: Users) -> Uses:
        return [(view,) * (user in served) for user, view in enumerate(self.evaluator.ways.wanted)]
