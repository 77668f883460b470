"""The tree for users who are alike: over the number of views, then which views, then who uses them.

docs/proofs.md proves its keys.
"""

import math
from collections.abc import Callable

import numpy as np

from mvvjax.jaxtools import clock
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.evaluate.partial import PartialBounds, Question
from mvvjax.selection.menus.ways import Usable, Uses
from mvvjax.selection.ranking import NOTHING, Candidate, Rank
from mvvjax.selection.search.assignment import Assignment, Choices, service_of
from mvvjax.selection.search.tree import Tree
from mvvjax.selection.search.view_paths import ViewPaths
from mvvjax.selection.work import menu_units

# A set of views that leaves its users more choices than this is not branched on. Its bound stands.
_MOST_CHOICES = 1_000_000
# How often a node is bounded again, with pairs that were left out or against a better answer.
_MOST_REPEATS = 4


class SetsFirst(Tree):
    def __init__(self, evaluator: Evaluator, paths: ViewPaths) -> None:
        super().__init__(evaluator)
        self.paths, self._ways, self._wanted = paths, evaluator.ways, evaluator.ways.wanted
        self._known_choices: dict[tuple[int, Usable], Choices] = {}
        self._partial_bounds = PartialBounds(evaluator)
        self._waiting: list[tuple[Rank, Assignment, Question]] = []  # for a batch of bounds
        self._counts = range(1, min(evaluator.problem.menus.most_views, len(paths.views)) + 1)
        self._serves_more, self._served = bool(self._ways.left_out), 0
        # Sending nothing is the one selection that is no path.
        if len(self._ways.left_out) == len(self._wanted):
            nobody: Uses = [()] * len(self._wanted)
            loss, _, users_j, _ = self._ways.costs(nobody)
            evaluator.offer(Candidate(loss, users_j, nobody))

    def seed(self, should_stop: Callable[[], bool] = lambda: False, until_answer: bool = False) -> None:
        """Opens each number of views that could win, and tries its cheapest set. It goes on until it has an answer,
        and while a further view still serves more users."""
        while self._counts:
            clock.check()
            count = self._counts[0]
            lower_j = self.evaluator.lower_bounds.by_count_j[count]
            if lower_j > self.evaluator.budget_j or not self.evaluator.best.is_beaten_by(0, lower_j):
                break
            self._reached = min(self._next_key(), (0, lower_j))
            needs_more = self.evaluator.best is NOTHING or self._serves_more
            if until_answer and not needs_more:
                return
            self._open_count(count, lower_j, try_cheapest=needs_more or not should_stop())
            self._counts = self._counts[1:]
        self._counts, self._reached = range(0), self._next_key()

    def bound_without_allocating(self) -> None:
        """Opens just enough for a first `bound`. The search cannot go on from there."""
        for count in self._counts:
            lower_j = self.evaluator.lower_bounds.by_count_j[count]
            if self._next_key() < (0, lower_j) or lower_j > self.evaluator.budget_j:
                break
            self._open_count(count, lower_j, try_cheapest=False)
        self._reached = self._next_key()

    def _advance(self) -> None:
        """After `seed`."""
        has_room = len(self._waiting) < self._partial_bounds.batch_size
        if has_room and self.evaluator.best.is_beaten_by(*super()._next_key()):
            self._expand_next()
        else:
            self._bound_the_waiting()

    def _next_key(self) -> Rank:
        return min([super()._next_key(), *(key for key, *_ in self._waiting)])

    def _open_count(self, count: int, lower_j: float, try_cheapest: bool) -> None:
        allowance, self._key = count, (0.0, lower_j)
        if self.paths.is_limited:
            allowance = int(
                min((self.evaluator.budget_j - lower_j) / float(self.evaluator.problem.menus.server_synthesis_j), count)
            )
        if try_cheapest and (sent := self.paths.cheapest(count, allowance)):
            self.evaluator.propose(uses := self._ways.nearest(sent))
            served = sum(map(bool, uses))
            self._serves_more, self._served = self._serves_more and self._served < served < len(uses), served
        self._extend((), 0j, count, allowance)

    def _extend(self, path: tuple[int, ...], cost: complex, count: int, allowance: int) -> None:
        paths = self.paths
        if len(path) == count:
            self._open_set([paths.views[place] for place in path])
            return
        costs = cost + (paths.edges[path[-1]] if path else paths.starts)
        more = count - len(path) - 1
        totals = costs + paths.onward(more, allowance)
        totals.imag += paths.transmit_lowers_j(path, more)  # 1j * inf would have NaN as its real part
        for place in np.flatnonzero(totals < complex(*self.evaluator.best.rank)).tolist():
            total, left = complex(totals[place]), allowance - paths.virtual[place]
            self._push(total.real, total.imag, self._extend, (*path, place), costs[place], count, left)

    def _open_set(self, sent: list[int]) -> None:
        evaluator = self.evaluator
        offered = [self._ways.usable(user, tuple(sent)) for user in range(len(self._wanted))]
        if sum(usable.way_count for usable in offered) > _MOST_CHOICES:
            self._unsettled = min(self._unsettled, self._key)
            evaluator.propose(self._ways.nearest(sent))
            return
        choices = [self._choices_of(user, usable) for user, usable in enumerate(offered)]
        self._assign(Assignment(sent, choices, evaluator.lower_bounds.by_count_j[len(sent)]))

    def _choices_of(self, user: int, usable: Usable) -> Choices:
        if (choices := self._known_choices.get((user, usable))) is None:
            clock.check()
            self.evaluator.meter.charge(menu_units(usable.way_count))
            choices = self._known_choices[user, usable] = Choices(self._ways.menu(user, usable))
        return choices

    def _defer(self, node: Assignment) -> None:
        loss, users_j = node.least_costs()
        self._push(loss, self._ways.server_j(node.sent) + users_j + node.transmit_j, self._assign, node)

    def _assign(self, node: Assignment) -> None:
        evaluator, server_j = self.evaluator, self._ways.server_j(node.sent)
        loss, users_j = node._replace(must_pay=False).least_costs()
        node = self._worthwhile(node, loss, server_j + users_j + node.transmit_j)
        if node.must_pay:
            loss, users_j = node.least_costs()
        elif any(own.dearer for own in node.choices):
            # Everyone who requests a sent view can now count as its user. Selections in which someone pays not to
            # be have that payment in their key.
            self._defer(node._replace(must_pay=True))
            node = node._replace(choices=[own.cheapest for own in node.choices])
        if loss == math.inf or len(frozenset().union(*[own.possible for own in node.choices])) < len(node.sent):
            return
        certain = [own.certain for own in node.choices]
        node = node._replace(transmit_j=max(node.transmit_j, evaluator.lower_bounds.of(certain, len(node.sent))))
        cutoff_j = evaluator.cutoff_j(loss, server_j, users_j)
        if node.transmit_j >= cutoff_j:
            return
        if (loss, (server_j + users_j + node.transmit_j) * (1 - 1e-9)) > self._key:
            self._defer(node)
        else:
            self._narrow(node, Question(node.sent, certain, cutoff_j, node.bound), loss)

    def _worthwhile(self, node: Assignment, loss: float, energy_j: float) -> Assignment:
        """Without the choices that cost too much more than this to win."""
        may_win, choices = self.evaluator.best.is_beaten_by, []
        for own in node.choices:
            if own.dearer and not may_win(loss + own.most_extra[0], energy_j + own.most_extra[1]):
                kept = [
                    each
                    for each in own.dearer
                    if may_win(loss + each.loss - own.loss, energy_j + each.cost_j - own.cost_j)
                ]
                own = Choices(own.cheapest.every + kept) if kept else own.cheapest
            choices.append(own)
        return node._replace(choices=choices)

    def _narrow(self, node: Assignment, question: Question, loss: float) -> None:
        """Asks for a node's bound, or branches on it if it has one."""
        undecided = [user for user, own in enumerate(node.choices) if not own.is_decided]
        unused, pairs = set(node.sent).difference(*question.certain), sum(map(len, question.certain))
        # Whoever requests a view that has no user yet must join it or pay, so either way the key rises.
        requesters = (
            [user for user in undecided if self._wanted[user] in unused & node.choices[user].possible] if unused else []
        )
        # In a small cell, a rough bound is hardly quicker than a whole selection's energy, and needs every view used.
        wants_bound = not requesters if self._partial_bounds.batch_size > 1 else undecided and not unused
        if wants_bound and node.bound_pairs < pairs:
            self._waiting.append((self._key, node._replace(bound_pairs=pairs, repeats=0), question))
            return
        service, best = None if requesters else service_of(node), self.evaluator.best
        if service and undecided and not service.is_short and not service.lacks_certain_pair:
            self.evaluator.evaluate(service.uses)
        if service and node.repeats < _MOST_REPEATS and (service.lacks_certain_pair or self.evaluator.best is not best):
            cutoff_j = self.evaluator.cutoff_j(loss, self._ways.server_j(node.sent), node.least_costs()[1])
            again = node._replace(repeats=node.repeats + 1), question._replace(cutoff_j=cutoff_j)
            self._waiting.append((self._key, *again))
        elif not undecided:
            self._settle(question.certain, loss)
        else:
            # With nothing better to go on: users who could fill an unused view, and of those the weakest.
            could_fill = requesters or [user for user in undecided if unused & node.choices[user].possible]
            user = (
                service.neediest
                if service
                else max(could_fill or undecided, key=self.evaluator.lower_bounds.weakness.__getitem__)
            )
            for part in node.split_on(user, by_view=service is not None):
                self._defer(part)

    def _bound_the_waiting(self) -> None:
        bounds = self._partial_bounds.answer([question for *_, question in self._waiting])
        for (key, node, question), bound in zip(self._waiting, bounds, strict=True):
            self._key = key
            if bound.lower_j < question.cutoff_j:
                self._defer(node._replace(transmit_j=max(node.transmit_j, bound.lower_j), bound=bound))
        self._waiting = []
