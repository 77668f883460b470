"""Counts a solve's work. A limit on counted work, unlike one on time, gives the same answer on any machine."""

from collections.abc import Callable

import numpy as np

from mvvjax.jaxtools.arrays import is_traced
from mvvjax.model.solution import Work
from mvvjax.shapes import Count

# A unit is roughly a millisecond. The weights follow the size of a question and never how the allocator answered
# it, so that tuning the allocator does not move where a search stops.
_PER_ALLOCATION = 0.3
_PER_PAIR_AND_STATE = 1e-4  # about six steps on a padded size
_LARGE_CELL_USERS = 100  # beyond this, the cost for each pair grows with the users
_MOST_PAIRS_CHARGED = 96  # larger groups are solved through their weakest users
_PER_NODE, _PER_NODE_AND_USER = 0.03, 0.003
_QUESTIONS_PER_PRICING = 4  # its allocation is seldom cut short, and every user is then priced
_PER_COVER, _PER_COVER_ENTRY = 0.3, 2e-4
_PER_FULL_POWER, _PER_FULL_POWER_ENTRY = 10, 0.03
_PER_WAY = 0.005
_PER_NEIGHBOUR_AND_USER = 0.002


def question_units(users: int, pairs: int, states: int) -> float:
    """A transmit energy that the search has not asked about before."""
    size = min(pairs, _MOST_PAIRS_CHARGED) * states * max(users / _LARGE_CELL_USERS, 1)
    return _PER_ALLOCATION + _PER_PAIR_AND_STATE * size


def pricing_units(users: int, pairs: int, states: int) -> float:
    return _QUESTIONS_PER_PRICING * question_units(users, pairs + users, states)


def cover_units(entries: int) -> float:
    return _PER_COVER + _PER_COVER_ENTRY * entries


def full_power_units(pairs: int, states: int) -> float:
    return _PER_FULL_POWER + _PER_FULL_POWER_ENTRY * pairs * states


def menu_units(ways: int) -> float:
    return _PER_WAY * ways


def neighbour_units(users: int) -> float:
    return _PER_NEIGHBOUR_AND_USER * users


class WorkMeter:
    def __init__(self) -> None:
        self.units = 0.0
        self._allocations: Count = 0
        self._steps: Count = 0
        self._nodes = 0

    def count_allocations(self, steps: Count, allocations: Count = 1) -> None:
        """Every allocation that ran, for the solution's counts. It is no charge."""
        self._allocations += allocations
        self._steps += steps if is_traced(steps) else int(steps)

    def charge(self, units: float) -> None:
        self.units += units

    def charge_node(self, users: int) -> None:
        """It is also counted, for the solution."""
        self._nodes += 1
        self.units += _PER_NODE + _PER_NODE_AND_USER * users

    def after(self, units: float) -> Callable[[], bool]:
        """A function that says when this much more has been charged."""
        limit = self.units + units
        return lambda: self.units > limit

    def counts(self) -> Work:
        counts = self._allocations, self._steps, self._nodes
        return Work(*(count if is_traced(count) else np.int32(count) for count in counts))
