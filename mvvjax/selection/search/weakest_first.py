"""The tree for users who lie far apart: it fixes one user's views at a time, from the weakest on.

A node's key prices time, so that its views' costs add, and then covers the open users at the least cost. The prices
are those of an allocation for the fixed users, and for the first user of each view that the last cover added.
docs/proofs.md proves the keys.
"""

import math
from typing import NamedTuple

import numpy as np

from mvvjax.selection.bounds.covering import Cover, Covering, entries_at_most
from mvvjax.selection.bounds.time_prices import TimePrices
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.menus.line import Windows
from mvvjax.selection.menus.ways import Uses, Way
from mvvjax.selection.ranking import Rank
from mvvjax.selection.search.tree import Tree
from mvvjax.selection.work import cover_units, pricing_units
from mvvjax.shapes import UserByView

# The root has no prices to begin with, so it is priced this often.
_ROOT_PRICINGS = 4
# Building the covering program and solving it from cold is like this many solves from warm.
_OPENING_COVERS = 20
# A larger program takes too long between two looks at the clock, and the tree is not grown.
_MOST_ENTRIES = 300_000
# Each of these steps raises a node's loss towards the least that the budget allows.
_MOST_LOSS_STEPS = 8
# A sum of losses that holds a prohibition is rounded.
_ROUNDING = 1e-13


class _Node(NamedTuple):
    ways: tuple[Way, ...]  # of the fixed users, weakest first
    prices: TimePrices  # for some of those users
    pricings_left: int

    @property
    def loss(self) -> float:
        return sum(way.loss for way in self.ways)


class _Costs(NamedTuple):
    """At a node's prices."""

    fixed_j: float  # of the fixed users' views, less the price of all the time there is
    first_j: UserByView  # what a view adds to that, by its first open user
    scale_j: float


class _Bounded(NamedTuple):
    key: Rank
    cover: Cover
    spare_j: float  # what `cover` leaves of the budget, at the key's loss; infinite if it counts the users
    least_j: float  # of any selection with the key's loss


class WeakestFirst(Tree):
    def __init__(self, evaluator: Evaluator, views: list[int]) -> None:
        """Of the grid, it uses these `views`."""
        super().__init__(evaluator)
        menus, (states, users) = evaluator.problem.menus, evaluator.problem.link.gains.shape
        self._views, windows = views, menus.windows().among(views)
        entries = entries_at_most(windows, menus.is_for_utility)
        pricing = pricing_units(users, users, states)
        self.opening_work = _OPENING_COVERS * cover_units(entries) + _ROOT_PRICINGS * pricing
        if 0 < entries <= _MOST_ENTRIES:
            self._push(0.0, 0.0, self._begin, windows)
        else:
            self._reached = self._next_key()
            if entries:  # too large to grow, so it proves nothing
                self._unsettled = self._key

    def _begin(self, windows: Windows) -> None:
        evaluator, menus, views = self.evaluator, self.evaluator.problem.menus, self._views
        self._users = users = np.lexsort((evaluator.lower_bounds.weakness, ~menus.is_present))[::-1]
        self._places = np.argsort(users).tolist()
        self._windows = Windows(*(side[users] for side in windows))
        self._losses = evaluator.ways.losses.table[users]
        left_out = [evaluator.ways.left_out.get(user, Way(math.inf, 0.0, ())) for user in users.tolist()]
        left_out_loss, left_out_j = np.array([way[:2] for way in left_out]).T
        self._covering = Covering(self._windows, self._losses, left_out_loss)
        self._view_cost_j, self._users_j = menus.view_cost_j, np.stack([menus.user_cost_j[users], left_out_j])
        most_j = min(evaluator.budget_j, evaluator.most_transmit_j)
        self._most_paid_j = np.minimum(np.where(left_out_loss == 0, left_out_j, np.inf), most_j)
        own, left, right = (np.where(side, self._losses, np.inf).min(axis=1) for side in self._windows)
        least_loss = np.min([own, np.maximum(left, right), left_out_loss], axis=0)
        self._least_open_loss = least_loss[::-1].cumsum()[::-1].tolist()
        every_loss = np.unique(np.append(self._losses, left_out_loss[left_out_loss < np.inf]))
        self._loss_step = float(math.gcd(*map(int, every_loss)) or 1)

        absent = tuple(left_out[: (~menus.is_present).sum()])
        alone = self._by_user([(views[0],) * (place == len(absent)) for place in range(len(users))])
        uses = evaluator.best.uses if evaluator.best.uses and any(evaluator.best.uses) else alone
        prices = evaluator.cache.prices(uses, math.inf)[1] if any(uses) else None
        free = TimePrices(np.zeros(()), np.zeros(menus.grid.size), np.zeros((len(users), 1)), None)
        self._push(self._least_open_loss[0], 0.0, self._bound, _Node(absent, prices or free, _ROOT_PRICINGS))

    def _bound(self, node: _Node) -> None:
        if len(node.ways) == len(self._users):
            self._settle(self._by_user([way.views for way in node.ways]), node.loss)
        else:
            bounded = self._bounded(node)
            self._push(*bounded.key, self._reprice if node.pricings_left else self._branch, node, bounded)

    def _bounded(self, node: _Node) -> _Bounded:
        costs, loss = self._costs(node), max(self._key[0], node.loss + self._least_open_loss[len(node.ways)])
        if self.evaluator.budget_j < math.inf:
            by_budget, fits = self._within_budget(node, costs, loss)
            loss = by_budget.key[0]
            # The users' energy only decides between selections that lose as much as the best answer.
            if not fits or loss < self.evaluator.best.loss or not self._users_j.any():
                return by_budget
        cover = self._cover(node, costs, self._users_j, loss)
        least_j = costs.fixed_j + sum(way.cost_j for way in node.ways) + cover.least_j
        return _Bounded((loss, least_j), cover, math.inf, least_j)

    def _costs(self, node: _Node) -> _Costs:
        prices, alone_j = node.prices, node.prices.alone_j[self._users]
        held_j, is_sent = prices.view_j.copy(), np.zeros(len(self._view_cost_j), bool)
        with_user_j = np.maximum(alone_j, held_j if prices.joined_j is None else prices.joined_j[self._users])
        for user, way in enumerate(node.ways):
            for view in way.views:
                held_j[view], is_sent[view] = max(held_j[view], with_user_j[user, view]), True
        # At the scale of a cost that nobody would pay, the program could not tell the others apart.
        dearest_j = np.minimum(alone_j.max(axis=1), self._most_paid_j)[len(node.ways) :].max()
        return _Costs(
            fixed_j=float((held_j + self._view_cost_j)[is_sent].sum() - prices.all_time_j),
            first_j=np.where(is_sent, np.maximum(with_user_j - held_j, 0), alone_j + self._view_cost_j),
            scale_j=float(prices.all_time_j + dearest_j + self._key[1]) or 1.0,
        )

    def _cover(self, node: _Node, costs: _Costs, users_j: np.ndarray, loss: float) -> Cover:
        self.evaluator.meter.charge(cover_units(self._covering.entries))
        open_loss = loss * (1 + _ROUNDING) - node.loss
        return self._covering.solve(len(node.ways), costs.first_j, users_j, open_loss, costs.scale_j)

    def _within_budget(self, node: _Node, costs: _Costs, loss: float) -> tuple[_Bounded, bool]:
        """Raises `loss` towards the least that the server can afford. Also says whether a cover then fits."""
        budget_j = self.evaluator.budget_j
        for _ in range(_MOST_LOSS_STEPS):
            cover = self._cover(node, costs, 0 * self._users_j, loss)
            least_j = costs.fixed_j + cover.least_j
            loss += (more := self._loss_to_save(least_j - budget_j, cover))
            if more in (0, math.inf) or loss > self.evaluator.best.loss:
                break
        if more < math.inf:
            least_j -= more * cover.per_loss_j
        return _Bounded((loss, least_j), cover, budget_j - least_j, least_j), more == 0

    def _loss_to_save(self, excess_j: float, cover: Cover) -> float:
        """The least further loss that could bring a cover within the budget."""
        if excess_j <= 0:
            return 0.0
        if excess_j > cover.per_loss_j * 1e300:
            return math.inf
        step = self._loss_step
        return step * math.ceil(excess_j / cover.per_loss_j / step * (1 - 1e-9))

    def _reprice(self, node: _Node, bounded: _Bounded) -> None:
        evaluator, fixed = self.evaluator, [way.views for way in node.ways]
        sent, founders = {view for views in fixed for view in views}, []
        server_j, users_j = evaluator.ways.server_j(sorted(sent)), sum(way.cost_j for way in node.ways)
        for views in self._completion(node, bounded.cover):
            founders.append(tuple(view for view in views if view not in sent))
            sent.update(views)
        prices = evaluator.cache.prices(self._by_user(fixed + founders), math.inf)[1] if any(founders) else None
        if prices is None and any(fixed):
            cutoff_j = evaluator.cutoff_j(self._key[0], server_j, users_j)
            lower_j, prices = evaluator.cache.prices(self._by_user(fixed + [()] * len(founders)), cutoff_j)
            if lower_j >= cutoff_j:
                return
        self._bound(_Node(node.ways, prices or node.prices, node.pricings_left - 1))

    def _branch(self, node: _Node, bounded: _Bounded) -> None:
        evaluator, fixed, cover = self.evaluator, len(node.ways), bounded.cover
        evaluator.propose(self._by_user([way.views for way in node.ways] + self._completion(node, cover)))
        # A view that only the prices' allocation had is no view of the children's.
        is_sent = np.zeros(len(self._view_cost_j), bool)
        is_sent[[view for way in node.ways for view in way.views]] = True
        prices, user = node.prices.among(is_sent), int(self._users[fixed])
        least_loss = node.loss + [*self._least_open_loss, 0.0][fixed + 1]
        for way in evaluator.ways.menu(user, evaluator.ways.usable(user, self._views)):
            extra_j = cover.extra_j(way)
            key = bounded.key[0], bounded.least_j + extra_j
            if extra_j > bounded.spare_j:
                key = key[0] + self._loss_to_save(extra_j - bounded.spare_j, cover), 0.0
            self._push(*max(key, (least_loss + way.loss, 0.0)), self._bound, _Node((*node.ways, way), prices, 1))

    def _completion(self, node: _Node, cover: Cover) -> Uses:
        """Of the views open to it, each open user takes its own, or the nearest, and of those the first opened."""
        fixed = len(node.ways)
        is_open = cover.is_open[fixed:].round(3)
        since = np.maximum.accumulate(is_open).cumsum(axis=0)
        for way in node.ways:
            since[:, way.views] += len(self._users)
        own, left, right = (side[fixed:] for side in self._windows)
        lefts, rights = (
            np.lexsort((since, -self._losses[fixed:], np.where(side, is_open, -1)))[:, -1].tolist()
            for side in (left, right)
        )
        takes_own = ((is_open * own).max(axis=1) >= 0.5) | ~left.any(axis=1)
        wanted = np.take(self.evaluator.ways.wanted, self._users[fixed:]).tolist()
        return [
            () if leaves else (view,) if takes else (*sides,)
            for view, takes, leaves, *sides in zip(
                wanted, takes_own, cover.is_left_out[fixed:] > 0.5, lefts, rights, strict=True
            )
        ]

    def _by_user(self, uses: Uses) -> Uses:
        return [uses[place] for place in self._places]
