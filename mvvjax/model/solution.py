"""Answers. Their arrays are NumPy float64 from a plain call, and JAX arrays under a transformation.

Without a valid answer, energies are infinite, utility is 0, and y, time and power are 0.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from mvvjax.model.arrays import STATIC, Array, pytree
from mvvjax.model.status import HasStatus


class History(NamedTuple):
    """A loop's progress. Each array is [restarts, stages] for the DC loop, and [1, steps] for an allocation.

    For the DC loop, `objective` is its estimate of the relaxed energy or utility, `penalty` is the penalty's weight,
    and `gap` is P(y), which is 0 at a binary y. For an allocation they are the transmit energy, the barrier or
    smoothing weight, and the proven relative gap; steps that were not needed hold NaN.
    """

    objective: Array
    penalty: Array
    gap: Array


class Restarts(NamedTuple):
    """Where each restart of the DC loop ended."""

    y: Array  # [restarts, K, N], rounded to a valid selection
    gap: Array  # [restarts], P(y) before the rounding
    energy_j: Array  # [restarts], infinite where no allocation was found
    utility: Array  # [restarts]
    ok: Array  # [restarts], whether it has an allocation within the budgets


@pytree
@dataclass(frozen=True, eq=False)
class Allocation(HasStatus):
    """Time and power for a given y. `multipliers` are in joules for each bit/s of a (user, view) pair's rate."""

    status_code: Array
    time_s: Array  # [S, N]
    power_w: Array  # [S, N]
    transmit_j: Array
    lower_bound_j: Array
    multipliers: Array  # [K, N]
    steps: Array
    history: History | None = None


@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(HasStatus):
    """A selection with its allocation. `note` says in words what the status cannot, such as which budget blocks.

    For the energy objective `lower_bound_j` bounds `energy_j`, and `utility`, `max_distance` and `upper_bound` are
    None. For utility, `upper_bound` bounds `utility`, and `lower_bound_j` bounds the energy of this selection.
    """

    objective: str = field(metadata=STATIC)
    method: str = field(metadata=STATIC)
    status_code: Array
    y: Array  # [K, N]
    gains: Array  # [S, K]
    probabilities: Array  # [S]
    time_s: Array  # [S, N]
    power_w: Array  # [S, N]
    multipliers: Array  # [K, N]
    energy_j: Array
    transmit_j: Array
    lower_bound_j: Array
    utility: Array = None
    max_distance: Array = None  # [K]
    upper_bound: Array = None
    restarts: Restarts | None = None
    history: History | None = None
    note: str = field(default="", metadata=STATIC)


@pytree
@dataclass(frozen=True, eq=False)
class SoftSelection(HasStatus):
    """A fractional y [K, N] that meets constraints (5)-(7), and moves smoothly with the scenario."""

    status_code: Array
    y: Array


class Frontier(NamedTuple):
    """The best utility at each server budget, as the corners of a staircase, in rising order.

    With a budget from `server_j[i]` up to the next corner, the best utility is `utility[i]`, reached by `y[i]`.
    Below the first corner nothing is feasible. `proven` is False if a time limit cut the search short.
    """

    server_j: Array  # [corners]
    utility: Array  # [corners]
    y: Array  # [corners, K, N]
    proven: bool
