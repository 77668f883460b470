"""A selection with its rank."""

import math
from typing import NamedTuple

from mvvjax.selection.menus import Uses
from mvvjax.selection.result import IMPROVEMENT

# Lost utility, and then energy in joules: the order in which selections rank, and the form of a bound on them.
Rank = tuple[float, float]


class Candidate(NamedTuple):
    loss: float
    energy_j: float
    uses: Uses | None = None

    @property
    def rank(self) -> Rank:
        return self.loss, self.energy_j

    def is_beaten_by(self, loss: float, energy_j: float) -> bool:
        return (loss, energy_j) < (self.loss, self.energy_j * (1 - IMPROVEMENT)) and energy_j < math.inf


NOTHING = Candidate(math.inf, math.inf)
