"""The nodes of the search that fix the sent views, and leave each user some choices of how to use them."""

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

from mvvjax.selection.evaluate.partial import PartialBound
from mvvjax.selection.menus.ways import Uses, Way

# The share of its rate that a user has if it is left out: more than any other, and yet it can be branched on.
_NEEDS_NONE = 1e300
# A user is served if it gets this share of the rate. The rest is rounding.
_WHOLE_RATE = 1 - 1e-7


class Choices:
    """Those that one user has left, in rising order. The cheapest are all that tie with the first in loss and cost.

    Many nodes share one, so what they ask of it is worked out once.
    """

    def __init__(self, every: Iterable[Way]) -> None:
        self.every = sorted(every)
        self.loss, self.cost_j, views = self.every[0]
        self.is_decided = len(self.every) == 1
        self.dearer = [each for each in self.every if each[:2] != (self.loss, self.cost_j)]
        extras = [(each.loss - self.loss, each.cost_j - self.cost_j) for each in self.dearer[:1] + self.dearer[-1:]]
        self.least_extra, self.most_extra = extras or [(math.inf, math.inf), (0.0, 0.0)]
        self.certain = tuple(view for view in views if all(view in each.views for each in self.every))
        self.possible = frozenset(view for each in self.every for view in each.views)

    @functools.cached_property
    def cheapest(self) -> "Choices":
        return Choices(self.every[: -len(self.dearer)]) if self.dearer else self


class Assignment(NamedTuple):
    """The selections that use exactly `sent`, with one of each user's choices."""

    sent: list[int]
    choices: list[Choices]
    transmit_j: float  # none of them transmits for less
    must_pay: bool = False  # only those in which some user does not take a cheapest choice
    bound: PartialBound | None = None  # of this node or one above it
    bound_pairs: int = 0  # how many pairs were certain for that bound
    repeats: int = 0  # of that bound, on the same pairs

    def least_costs(self) -> tuple[float, float]:
        """The loss, and the users' energy. Both are infinite if someone must pay and nobody can."""
        loss, cost_j = min([each.least_extra for each in self.choices]) if self.must_pay else (0.0, 0.0)
        return loss + sum([each.loss for each in self.choices]), cost_j + sum([each.cost_j for each in self.choices])

    def split_on(self, user: int, by_view: bool) -> list["Assignment"]:
        """Into parts that hold every selection once. The last is the likeliest to win."""
        own = self.choices[user]
        if own.dearer:
            return [self._with(user, Choices(own.dearer))._replace(must_pay=False), self._with(user, own.cheapest)]
        parts: dict[tuple[int, ...], list[Way]] = {}
        side = self._worse_side(user) if by_view and own.every[0].views else slice(None)
        for choice in own.every:
            parts.setdefault(choice.views[side], []).append(choice)
        return [self._with(user, Choices(part)) for part in reversed(parts.values())]

    def _with(self, user: int, own: Choices) -> "Assignment":
        return self._replace(choices=[*self.choices[:user], own, *self.choices[user + 1 :]])

    def _worse_side(self, user: int) -> slice:
        """Of those on which the user has a choice."""
        assert self.bound is not None and self.bound.served is not None
        served, every = dict(zip(self.sent, self.bound.served[user].tolist(), strict=True)), self.choices[user].every
        sides = [(side, {each.views[side] for each in every}) for side in (slice(1), slice(-1, None))]
        open_sides = [(max(served[view] for (view,) in views), side) for side, views in sides if len(views) > 1]
        return min(open_sides, key=lambda each: each[0])[1]


class Service(NamedTuple):
    """How well the allocation behind a node's bound serves the users."""

    uses: Uses  # each user's best-served choice among its cheapest
    neediest: int  # the undecided user who gets the least of the rate from that choice
    is_short: bool  # that user gets too little
    lacks_certain_pair: bool  # a certain pair was left out, and gets too little, and no more than that user


def service_of(node: Assignment) -> Service | None:
    if node.bound is None or node.bound.served is None:
        return None
    slot, uses = {view: place for place, view in enumerate(node.sent)}, []
    least_certain, least, neediest = 1.0, math.inf, 0
    for user, (own, row) in enumerate(zip(node.choices, node.bound.served[:-1].tolist(), strict=True)):
        for view in own.certain:
            least_certain = min(least_certain, row[slot[view]])
        share, best = math.inf, own.certain
        if not own.is_decided:
            share, best = max(
                (min([row[slot[view]] for view in each.views], default=_NEEDS_NONE), each.views)
                for each in own.cheapest.every
            )
        uses.append(best)
        if share < least:
            least, neediest = share, user
    return Service(uses, neediest, least < _WHOLE_RATE, least_certain <= min(least, _WHOLE_RATE))
