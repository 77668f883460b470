"""Time and power from the user's own method: checked against every constraint, and costed as they stand."""

from typing import Any, NamedTuple

import numpy as np

from mvvjax.jaxtools.arrays import is_traced, namespace
from mvvjax.model import checks
from mvvjax.model.errors import InputError
from mvvjax.model.solution import Allocation
from mvvjax.model.status import Status
from mvvjax.radio.worst_user import least_gains
from mvvjax.selection.problem import SelectionProblem
from mvvjax.shapes import Flag, Floats, StateByView, UserByView

# A constraint may be passed by this share, as by a conic solver, or by this many roundings of our own check.
_SLACK, _ROUNDINGS = 1e-6, 32


class OwnPlan(NamedTuple):
    time_s: StateByView
    power_w: StateByView


def parts_of(proposed: Any, method: str, shape: tuple[int, int]) -> tuple[Any, OwnPlan | None]:
    """y, and the plan if there is one. A y may itself be a tuple, of rows."""
    if not isinstance(proposed, tuple | list) or len(proposed) < 2 or not _is_table(proposed[0]):
        return proposed, None
    if len(proposed) != 3:
        raise InputError(f"method: {method} must return y, or (y, time_s, power_w), not {len(proposed)} arrays")
    tables = []
    for name, given in zip(OwnPlan._fields, proposed[1:], strict=True):
        tables.append(checks.amounts(key := f"method: the {name} of {method}", given))
        if tables[-1].shape != shape:
            raise InputError(f"{key}: must have the shape {shape}, states by views, not {tables[-1].shape}")
    return proposed[0], OwnPlan(*tables)


def _is_table(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return len(value) > 0 and np.ndim(value[0]) == 1
    return np.ndim(value) == 2


def costed(problem: SelectionProblem, y: UserByView, plan: OwnPlan, valid: Flag) -> tuple[Allocation, str]:
    """For concrete values, also the first constraint that it breaks."""
    link, xp = problem.link, namespace(problem, y, plan, valid)
    time_s, power_w = (xp.where(valid, each, 0) for each in plan)
    peak_w = link.radio.limit_w(link.gains).on_power.clipped(power_w.T).T
    used = time_s.sum(axis=1) / link.slot_s
    over_peak = xp.where((time_s > 0) & (power_w > peak_w), power_w / xp.where(power_w > peak_w, peak_w, 1), 0)
    views, received = _rate_shares(problem, y, time_s, power_w)
    slack = max(_SLACK, _ROUNDINGS * float(np.finfo(used.dtype).eps))
    breaks = used > 1 + slack, over_peak > 1 + slack, ~(received >= 1 - slack)
    is_broken = breaks[0].any() | breaks[1].any() | breaks[2].any()
    transmit_j = (link.probabilities * link.energy_j(time_s, power_w).sum(axis=1)).sum()
    code = xp.where(is_broken | (transmit_j == np.inf), int(Status.NOT_FOUND), int(Status.FEASIBLE))
    code = xp.where(valid, code, int(Status.INVALID_INPUT)).astype(np.int32)
    transmit_j = xp.where(code == int(Status.FEASIBLE), transmit_j, np.inf)
    # It proves nothing of its own selection. For energy, the bound on all selections takes the place of this.
    lower_j = xp.zeros_like(transmit_j) if problem.is_for_utility else transmit_j
    allocation = Allocation(code, time_s, power_w, transmit_j, lower_j, xp.zeros_like(y), np.int32(0))
    if is_traced(allocation) or not is_broken:
        return allocation, ""
    numbers = problem.menus.grid.views
    if breaks[0].any():
        return allocation, f"The method's views take {used.max():.7g} times the slot in state {used.argmax() + 1}."
    if breaks[1].any():
        state, view = np.unravel_index(over_peak.argmax(), over_peak.shape)
        where = f"for view {numbers[view]:.6g} in state {state + 1}"
        return allocation, f"The method's power is {over_peak.max():.7g} times the peak {where}."
    user, side = np.unravel_index(received.argmin(), received.shape)
    share = f"{100 * received.min():.7g}% of the rate of view {numbers[views[user, side]]:.6g}"
    return allocation, f"The method's time and power give user {user + 1} only {share}."


def _rate_shares(
    problem: SelectionProblem, y: UserByView, time_s: StateByView, power_w: StateByView
) -> tuple[Any, Floats]:
    """[K, 2] each: a user's first and last view, and its ergodic rate over that view's; 1 if it is left out."""
    link, xp = problem.link, namespace(problem, y, time_s, power_w)
    views = xp.stack([y.argmax(axis=1), y.shape[1] - 1 - y[:, ::-1].argmax(axis=1)], axis=1)
    gains = link.gains.T[:, None]
    if link.radio.is_worst_user:
        gains = xp.asarray(least_gains(link.gains, y.T > 0))[views]
    with np.errstate(over="ignore", invalid="ignore"):
        bits = xp.where(time_s.T[views] > 0, time_s.T[views] * link.rate_bps(power_w.T[views], gains), 0)
    needed_bits = link.slot_s * xp.asarray(problem.menus.view_rate_bps)[views]
    return views, xp.where(y.any(axis=1, keepdims=True), (link.probabilities * bits).sum(axis=-1) / needed_bits, 1)
