"""`unicast`: the baseline with no multicast. Each user gets its request in a stream of its own."""

import dataclasses

import numpy as np

from mvvjax.allocation import Padding, allocate
from mvvjax.model.solution import Allocation, Solution
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.search.admission import Sent, admitted
from mvvjax.shapes import UserByView


def unicast(problem: SelectionProblem, request: SolveRequest) -> Solution:
    """The server synthesises a virtual view once, however many streams carry it."""
    menus, link, config = problem.menus, problem.link, request.config
    rate_bps = menus.view_rate_bps[menus.wanted]

    def send(y: UserByView) -> Sent:
        streams = np.diag(y.sum(axis=1))
        plan = allocate(streams, rate_bps, link, config, threshold_j=problem.spare_j(y), padding=Padding.SHARED)
        request.meter.count_allocations(plan.steps)

        def by_user() -> Allocation:
            found = plan.allocation(streams, rate_bps, link, config, request.history)
            return dataclasses.replace(found, multipliers=y * found.multipliers.diagonal()[:, None])

        return Sent(float(plan.lower_j), float(plan.upper_j), by_user)

    found = admitted(problem, request, send)
    time_s, energy_j = (np.zeros((len(link.probabilities), menus.grid.size)) for _ in range(2))
    if not found.ok:
        nothing = np.zeros_like(link.gains)
        found = dataclasses.replace(found, time_s=nothing, power_w=nothing.copy())
    np.add.at(time_s.T, menus.wanted, found.time_s.T)
    np.add.at(energy_j.T, menus.wanted, (found.time_s * found.power_w).T)
    # A mean's rounding must not pass the peak.
    power_w = np.minimum(energy_j / np.where(time_s > 0, time_s, 1), found.power_w.max(axis=1, keepdims=True))
    return dataclasses.replace(
        found, time_s=time_s, power_w=power_w, user_time_s=found.time_s, user_power_w=found.power_w
    )
