"""The one rule by which selections rank: less utility lost, and then less energy by a margin."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mvvjax.jaxtools.arrays import namespace
from mvvjax.model.solution import Restarts
from mvvjax.selection.menus.ways import Uses
from mvvjax.shapes import Count

# An answer must beat another by this share of its energy to count as better.
IMPROVEMENT = 1e-6
# Utilities that differ by this many roundings are equal.
_ROUNDINGS = 16

# Lost utility, and then energy in joules. A bound on selections has the same form.
Rank: TypeAlias = tuple[float, float]


def energy_to_beat_j(loss: Any, rival_loss: Any, rival_j: Any) -> Any:
    """A selection with this loss ranks before the rival if its energy is less than this.

    A Python float counts the whole units of `Losses`, and is exact. An array holds minus a utility, with its rounding.
    """
    on_a_tie_j = rival_j * (1 - IMPROVEMENT)
    if isinstance(loss, float):
        return math.inf if loss < rival_loss else -math.inf if loss > rival_loss else on_a_tie_j
    xp, rounding = namespace(loss, rival_loss, rival_j), _ROUNDINGS * float(np.finfo(loss.dtype).eps) * abs(rival_loss)
    return xp.where(loss < rival_loss - rounding, np.inf, xp.where(loss > rival_loss + rounding, -np.inf, on_a_tie_j))


class Candidate(NamedTuple):
    loss: float
    energy_j: float
    uses: Uses | None = None

    @property
    def rank(self) -> Rank:
        return self.loss, self.energy_j

    def is_beaten_by(self, loss: float, energy_j: float) -> bool:
        return energy_j < energy_to_beat_j(float(loss), self.loss, self.energy_j)


NOTHING = Candidate(math.inf, math.inf)


def best_restart(restarts: Restarts) -> Count:
    """The place of the first that none beats, so that rounding does not decide between equals."""
    xp, loss = namespace(restarts), -restarts.utility
    least_loss = xp.where(restarts.ok, loss, loss.max()).min()
    contends = restarts.ok & (energy_to_beat_j(loss, least_loss, np.inf) > 0) | ~restarts.ok.any()
    energy_j = xp.where(contends, restarts.energy_j, np.inf)
    return xp.argmax(energy_j.min() >= energy_to_beat_j(0.0, 0.0, energy_j))
