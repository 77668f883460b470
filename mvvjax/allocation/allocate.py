"""The public entry to Problem 3."""

from typing import Any

from mvvjax.allocation.compact import settings_of
from mvvjax.allocation.concrete import allocate_concrete
from mvvjax.allocation.pairs import Size
from mvvjax.allocation.traced import PROBABILITY_TOLERANCE, allocate_traced
from mvvjax.model import checks
from mvvjax.model.arrays import Array, is_traced
from mvvjax.model.errors import InputError
from mvvjax.model.link import Link, noise_or_thermal_w
from mvvjax.model.solution import Allocation
from mvvjax.model.solver import Solver, checked_solver


def allocate(
    y: Any,
    gains: Any,
    probabilities: Any,
    *,
    rate_bps: Any,
    bandwidth_hz: Any,
    slot_s: Any,
    noise_w: Any = None,
    solver: Solver | None = None,
    warm_start: Any = None,
    history: bool = False,
    max_pairs: int | None = None,
) -> Allocation:
    """Problem 3: the least mean transmit energy a slot with which user k gets `y[k, v] * rate_bps` of view v.

    It works under jit, vmap, scan and differentiation. There a bad value gives a status instead of an error.

    Args:
        y: [K, N], 0 or 1 for a selection of views; fractions are allowed.
        gains: [S, K] linear power gains, one row for each joint state.
        probabilities: [S].
        noise_w: Thermal noise at 300 K if left out.
        warm_start: [K, N] multipliers of a similar problem.
        history: Whether to return the energy and the gap at each step.
        max_pairs: For a traced y, the most entries that are positive. It saves memory and time; a y with more gets
            the status `INVALID_INPUT`.
    """
    y, gains = checks.amounts("y", y), checks.linear_gains("gains", gains)
    if y.ndim != 2 or gains.ndim != 2 or gains.shape[1] != len(y) or not y.size or not gains.size:
        raise InputError(f"y and gains: must be [users, views] and [states, users], not {y.shape} and {gains.shape}")
    checks.check_user_count("y", len(y))
    checks.check_state_count("gains", len(gains), max(y.shape), "users or views")
    bandwidth_hz = checks.amount("bandwidth_hz", bandwidth_hz, positive=True)
    link = Link(
        gains,
        checks.distribution("probabilities", probabilities, len(gains), PROBABILITY_TOLERANCE),
        checks.amount("rate_bps", rate_bps, positive=True),
        bandwidth_hz,
        checks.amount("slot_s", slot_s, positive=True),
        checks.amount("noise_w", noise_or_thermal_w(noise_w, bandwidth_hz), positive=True),
    )
    settings = settings_of(checked_solver(solver))
    warm_start = checked_table("warm_start", warm_start, y.shape)
    size = None
    if max_pairs is not None:
        pairs = min(checks.whole_number("max_pairs", max_pairs, 1, 2**31), y.size)
        size = Size(pairs, min(pairs, y.shape[1]))
    if is_traced(y, link, settings, warm_start):
        return allocate_traced(y, link, settings, warm_start, history, size)
    return allocate_concrete(y, link, settings, warm_start, history, snug=True)


def checked_table(key: str, table: Any, shape: tuple[int, ...]) -> Array:
    if table is None:
        return None
    table = checks.amounts(key, table)
    if table.shape != shape:
        raise InputError(f"{key}: must have the shape {shape} of y, not {table.shape}")
    return table
