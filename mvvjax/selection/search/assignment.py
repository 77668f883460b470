"""The nodes of the search that fix the sent views, and leave each user a menu of ways to use them."""

from typing import NamedTuple, TypeAlias

from mvvjax.selection.evaluate.partial import PartialBound
from mvvjax.selection.menus import Uses

# A user is served if it gets this share of the rate. The rest is rounding.
_WHOLE_RATE = 1 - 1e-7


class UserChoice(NamedTuple):
    """One way for a user to get its view from a given set."""

    loss: float
    cost_j: float
    views: tuple[int, ...]


# In rising order. A user's cheapest choices are those that tie with the first in loss and cost.
Choices: TypeAlias = list[UserChoice]


class Assignment(NamedTuple):
    """The selections that use exactly `sent`, with each user's choice from its menu."""

    sent: list[int]
    menus: list[Choices]
    transmit_j: float  # none of them transmits for less
    must_pay: bool = False  # only those in which some user does not take a cheapest choice
    bound: PartialBound | None = None  # of this node or one above it
    bound_pairs: int = 0  # how many pairs were certain for that bound
    repeats: int = 0  # of that bound, on the same pairs

    def least_costs(self) -> tuple[float, float]:
        """The loss, and the handsets' energy."""
        loss, cost_j = sum(menu[0].loss for menu in self.menus), sum(menu[0].cost_j for menu in self.menus)
        if not self.must_pay:
            return loss, cost_j
        dearer = ((menu[0], menu[count]) for menu in self.menus if (count := cheapest_count(menu)) < len(menu))
        more_loss, more_j = min((then.loss - first.loss, then.cost_j - first.cost_j) for first, then in dearer)
        return loss + more_loss, cost_j + more_j

    @property
    def has_dearer_choice(self) -> bool:
        return any(menu[0][:2] != menu[-1][:2] for menu in self.menus if len(menu) > 1)

    def at_least_cost(self) -> "Assignment":
        return self._replace(menus=[menu if len(menu) == 1 else menu[: cheapest_count(menu)] for menu in self.menus])

    def certain(self) -> Uses:
        """The views that each user has, whichever choice it takes."""
        return [menu[0].views if len(menu) == 1 else _common_views(menu) for menu in self.menus]

    def split_on(self, user: int, by_view: bool) -> list["Assignment"]:
        """Into parts that hold every selection once. The last is the most promising."""
        menu, count = self.menus[user], cheapest_count(self.menus[user])
        if count < len(menu):
            return [self._with(user, menu[count:])._replace(must_pay=False), self._with(user, menu[:count])]
        parts: dict[tuple[int, ...], Choices] = {}
        side = self._worse_side(user) if by_view else slice(None)
        for choice in menu:
            parts.setdefault(choice.views[side], []).append(choice)
        return [self._with(user, part) for part in reversed(parts.values())]

    def _with(self, user: int, menu: Choices) -> "Assignment":
        return self._replace(menus=[*self.menus[:user], menu, *self.menus[user + 1 :]])

    def _worse_side(self, user: int) -> slice:
        """Of those on which the user has a choice."""
        assert self.bound is not None and self.bound.served is not None
        served = dict(zip(self.sent, self.bound.served[user].tolist(), strict=True))
        sides = [(side, {each.views[side] for each in self.menus[user]}) for side in (slice(1), slice(-1, None))]
        open_sides = [(max(served[view] for (view,) in views), side) for side, views in sides if len(views) > 1]
        return min(open_sides, key=lambda each: each[0])[1]


class Service(NamedTuple):
    """How well the allocation behind a node's bound serves the users."""

    uses: Uses  # each user's best-served choice among its cheapest
    neediest: int  # the undecided user who gets the least of the rate from that choice
    is_short: bool  # that user gets too little
    lacks_certain_pair: bool  # a certain pair was left out, and gets too little, and no more than that user


def service_of(node: Assignment, certain: Uses) -> Service | None:
    if node.bound is None or node.bound.served is None:
        return None
    slot, uses = {view: place for place, view in enumerate(node.sent)}, []
    least_certain, least, neediest = 1.0, float("inf"), 0
    for user, (menu, views, row) in enumerate(zip(node.menus, certain, node.bound.served.tolist(), strict=True)):
        for view in views:
            least_certain = min(least_certain, row[slot[view]])
        if len(menu) == 1:
            uses.append(views)
            continue
        cheapest = menu[: cheapest_count(menu)]
        share, best = max((min(row[slot[view]] for view in each.views), each.views) for each in cheapest)
        uses.append(best)
        if share < least:
            least, neediest = share, user
    return Service(uses, neediest, least < _WHOLE_RATE, least_certain <= min(least, _WHOLE_RATE))


def cheapest_count(menu: Choices) -> int:
    first = menu[0][:2]
    return len(menu) if menu[-1][:2] == first else sum(choice[:2] == first for choice in menu)


def _common_views(menu: Choices) -> tuple[int, ...]:
    return tuple(view for view in menu[0].views if all(view in choice.views for choice in menu))
