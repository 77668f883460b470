"""`equal-time`: the baseline with no scheduling. Each requested view gets an equal share of every slot.

A view that has 1/n of every slot is a lone view at n times its rate, for 1/n of the energy.
"""

import dataclasses
import functools

import numpy as np

from mvvjax.allocation import Padding, Plan, allocate
from mvvjax.model.solution import Allocation, Solution
from mvvjax.model.status import Status
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.search.admission import Sent, admitted
from mvvjax.shapes import UserByView


def equal_time(problem: SelectionProblem, request: SolveRequest) -> Solution:
    """The station is on the air all the time, so the power for that changes no view's own."""
    link, config, rates_bps = problem.link, request.config, problem.menus.view_rate_bps
    awake = dataclasses.replace(link, radio=dataclasses.replace(link.radio, on_air_w=None))
    on_air_j = float(link.energy_j(link.slot_s * link.probabilities.sum(), np.zeros(())))

    @functools.cache
    def alone(users: tuple[float, ...], rate_bps: float) -> Plan:
        plan = allocate(np.array(users)[:, None], np.array(rate_bps), awake, config, padding=Padding.SHARED)
        request.meter.count_allocations(plan.steps)
        return plan

    def send(y: UserByView) -> Sent:
        views, plans = np.flatnonzero(y.any(axis=0)), []
        for view in views:
            plans.append(alone(tuple(y[:, view]), len(views) * rates_bps[view]))
            if plans[-1].status_code == Status.INFEASIBLE:
                break
        lower_j, upper_j = sum(
            (np.array([plan.lower_j, plan.upper_j]) + on_air_j for plan in plans), np.zeros(2)
        ) / max(len(views), 1)

        def allocation() -> Allocation:
            (time_s, power_w), multipliers = np.zeros((2, len(link.probabilities), y.shape[1])), np.zeros(y.shape)
            for view, plan in zip(views, plans, strict=False):
                own = plan.allocation(y[:, [view]], np.array(len(views) * rates_bps[view]), awake, config)
                # The same energy over the whole share carries no less.
                time_s[:, view] = link.slot_s / len(views)
                power_w[:, view] = (own.time_s / link.slot_s * own.power_w)[:, 0]
                multipliers[:, view] = own.multipliers[:, 0]
            codes = [int(plan.status_code) for plan in plans]
            code = np.int32(Status.INFEASIBLE if Status.INFEASIBLE in codes else max(codes, default=Status.OPTIMAL))
            return Allocation(code, time_s, power_w, upper_j, lower_j, multipliers, sum(plan.steps for plan in plans))

        return Sent(float(lower_j), float(upper_j), allocation)

    return admitted(problem, request, send)
