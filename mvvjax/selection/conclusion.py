"""From a selection and a bound to a `Solution`, on the host or under a transformation. Every status is set here."""

from typing import Any, NamedTuple

import numpy as np

from mvvjax.allocation import AllocatorConfig, Padding, config_of
from mvvjax.jaxtools.arrays import is_traced, namespace
from mvvjax.jaxtools.failures import failure_flag
from mvvjax.jaxtools.modes import current_precision
from mvvjax.jaxtools.primitive import call_in
from mvvjax.model.objective import Objective
from mvvjax.model.solution import Allocation, Solution
from mvvjax.model.solver import DEFAULT_SOLVER
from mvvjax.model.status import OPTIMAL_GAP, Status, Stop
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.shapes import Count, Flag, Scalar, UserByView


class Bound(NamedTuple):
    """What is proven about all the selections that a method had to choose from."""

    energy_j: Scalar  # none spends less
    utility: Scalar | None = None  # none within the budgets has more
    is_refutation: Flag = False  # none is valid

    def with_other(self, other: "Bound") -> "Bound":
        """The stronger of each part."""
        xp = namespace(self, other)
        utility = None if self.utility is None else xp.minimum(self.utility, other.utility)
        return Bound(xp.maximum(self.energy_j, other.energy_j), utility, self.is_refutation | other.is_refutation)

    def on_host(self) -> "Bound":
        utility = None if self.utility is None else np.float64(self.utility)
        return Bound(np.float64(self.energy_j), utility, bool(self.is_refutation))


def solution_for(
    problem: SelectionProblem,
    y: UserByView | None,
    request: SolveRequest,
    bound: Bound | None = None,
    allocation: Allocation | None = None,
    *,
    padding: Padding = Padding.SHARED,
    cut_by: Stop | None = None,
) -> Solution:
    """Allocates for y, unless that is done. Without a `bound`, y is the only selection that the method has.

    A search that found nothing has no y. One that a limit ended says so with `cut_by`.
    """
    note = ""
    if y is not None and (
        allocation is None or not (is_traced(allocation) or allocation.transmit_j <= problem.spare_j(y))
    ):
        allocation, note = _allocate(problem, y, request, padding)
    return concluded(problem, y, request, bound, allocation, note, cut_by)


def concluded(
    problem: SelectionProblem,
    y: UserByView | None,
    request: SolveRequest,
    bound: Bound | None,
    allocation: Allocation | None,
    note: str = "",
    cut_by: Stop | None = None,
) -> Solution:
    """With this allocation as it stands."""
    menus, is_empty = problem.menus, y is None
    if y is None or allocation is None:
        assert bound is not None
        y, allocation = 1.0 * menus.own, _no_allocation(problem, bound)
    xp = namespace(problem, y, allocation, bound)
    server_j, users_j = menus.server_cost_j(y), menus.users_j(y)
    energy_j, lower_j = (each + server_j + users_j for each in (allocation.transmit_j, allocation.lower_bound_j))
    ok = allocation.ok & menus.users_afford(y) & problem.affords(allocation.transmit_j + server_j)
    for_utility = {}
    if bound is None:
        is_refuted = ~(menus.users_afford(y) & problem.affords(allocation.lower_bound_j + server_j))
    else:
        is_refuted = bound.is_refutation | (problem.out_of_reach().any() if xp is not np or not ok else False)
    # For utility, the bound on energy is about the answer alone.
    if bound is not None and (is_empty or not problem.is_for_utility):
        lower_j = xp.minimum(bound.energy_j, lower_j)
    if problem.is_for_utility:
        utility = menus.total_utility(y)
        upper = xp.where(is_refuted, 0, utility) if bound is None else bound.utility
        upper = xp.where(ok, xp.maximum(upper, utility), upper)
        is_proven = upper - utility <= 4 * float(np.finfo(utility.dtype).eps) * abs(utility)
        distances = menus.distance_steps(y) / menus.grid.subdivisions
        for_utility = {"utility": xp.where(ok, utility, 0), "max_distance": xp.where(ok & y.any(axis=1), distances, 0)}
        for_utility["upper_bound"] = upper
    else:
        is_proven = lower_j >= energy_j * (1 - OPTIMAL_GAP)
    status_code = _status(xp, ok, is_proven, is_refuted, allocation.status_code)
    inf_if_failed = xp.where(ok, 0, np.inf)
    if xp is not np:
        inf_if_failed += call_in(current_precision(), failure_flag, ~ok, energy_j)
    return Solution(
        objective=(Objective.UTILITY if problem.is_for_utility else Objective.ENERGY).value,
        method=request.method,
        status_code=status_code,
        stop_code=np.int32(cut_by) if cut_by else _stop(xp, status_code),
        y=xp.where(ok, y, 0),
        gains=problem.link.gains,
        probabilities=problem.link.probabilities,
        time_s=allocation.time_s * ok,
        power_w=allocation.power_w * ok,
        multipliers=allocation.multipliers * ok,
        energy_j=energy_j + inf_if_failed,
        transmit_j=allocation.transmit_j + inf_if_failed,
        server_j=allocation.transmit_j + server_j + inf_if_failed,
        lower_bound_j=lower_j,
        history=allocation.history,
        note=note,
        **for_utility,
    )


def by_newton_note(reason: str) -> str:
    return f"Time and power are by newton in float64 with default settings, since {reason}."


def _status(xp: Any, ok: Flag, is_proven: Flag, is_refuted: Flag, of_allocation: Count) -> Count:
    """That one selection has no allocation, or breaks a budget, says nothing of the others."""
    without_answer = xp.where(is_refuted, int(Status.INFEASIBLE), int(Status.NOT_FOUND))
    without_answer = xp.where(of_allocation > int(Status.INFEASIBLE), of_allocation, without_answer)
    with_answer = xp.where(is_proven, int(Status.OPTIMAL), int(Status.FEASIBLE))
    return xp.where(ok, with_answer, without_answer).astype(np.int32)


def _stop(xp: Any, code: Count) -> Count:
    is_settled = (code == int(Status.OPTIMAL)) | (code == int(Status.INFEASIBLE)) | (code == int(Status.OVERFLOW))
    stop = xp.where(is_settled, int(Stop.PROOF), int(Stop.WORK))
    return xp.where(code == int(Status.INVALID_INPUT), int(Stop.NOT_BEGUN), stop).astype(np.int32)


def _no_allocation(problem: SelectionProblem, bound: Bound) -> Allocation:
    """With no limit to break, only an allocation or the range of a float can have failed every selection."""
    is_limited = problem.budget_j < np.inf or problem.link.limit.is_bounded or problem.out_of_reach().any()
    is_limited = is_limited or problem.link.may_never_hear_together
    code = Status.OVERFLOW if bound.is_refutation else Status.NOT_CONVERGED
    if is_limited or (problem.must_serve & ~problem.menus.windows().any.any(axis=1)).any():
        code = Status.INFEASIBLE
    table, never_j = np.zeros((len(problem.link.probabilities), problem.menus.grid.size)), np.float64(np.inf)
    return Allocation(np.int32(code), table, table, never_j, never_j, 0.0 * problem.menus.own, np.int32(0))


def _allocate(
    problem: SelectionProblem, y: UserByView, request: SolveRequest, padding: Padding
) -> tuple[Allocation, str]:
    """Also a note, if the caller's settings had to give way."""

    def allocate(config: AllocatorConfig) -> Allocation:
        plan = problem.plan(y, config, warm_start=request.warm_start, valid=request.valid, padding=padding)
        request.meter.count_allocations(plan.steps)
        return problem.allocation(y, plan, config, request.history)

    def is_undecided(found: Allocation) -> bool:
        return not is_traced(found) and found.ok and found.lower_bound_j <= problem.spare_j(y) < found.transmit_j

    allocation = allocate(request.config)
    if is_undecided(allocation) and not is_undecided(by_newton := allocate(config_of(DEFAULT_SOLVER))):
        return by_newton, by_newton_note("the chosen ones could not tell whether the server's budget is met")
    return allocation, ""
