"""How finely the methods solve an allocation, as relative gaps."""

from mvvjax.model.solver import DEFAULT_SOLVER

FULL_TOLERANCE = float(DEFAULT_SOLVER.tolerance)
# For a bound on a partial selection, which more branching will raise in any case.
BOUND_TOLERANCE = 2e-2
# Beyond this many users an allocation is slow, so heuristics rank selections less finely.
MANY_USERS, _MANY_USERS_TOLERANCE = 64, 3e-3


def ranking_tolerance(users: int) -> float:
    return FULL_TOLERANCE if users <= MANY_USERS else _MANY_USERS_TOLERANCE
