"""The energy problem as a mixed-integer linear program, with tangent planes in place of each logarithm."""

import math
import warnings

import cvxpy as cp
import numpy as np

import mvvjax
from benchmarks.cells import random_cell
from benchmarks.conic import link_of
from mvvjax.selection.problem import problem_of

_LIMIT_S, _GAP, _TANGENTS, _UNIT_J = 10, 1e-4, 24, 1e-3
SOLVERS = {
    "HIGHS": {"time_limit": _LIMIT_S, "mip_rel_gap": _GAP},
    "SCIP": {"scip_params": {"limits/time": _LIMIT_S, "limits/gap": _GAP}},
}


def solve(scenario: mvvjax.Scenario, solver: str) -> tuple[np.ndarray | None, float]:
    """The selection, if the solver finished, and its seconds without CVXPY's modelling."""
    cell = problem_of(scenario, "energy").menus
    link, (own, left, right) = link_of(scenario), cell.windows()
    users, views = np.nonzero(own | left | right)
    need, states = float(link.rate_bps / link.bandwidth_hz) * math.log(2), len(link.probabilities)
    gain = link.gains[:, users] * _UNIT_J / (link.noise_w * link.slot_s)

    y, sent = cp.Variable(len(users), boolean=True), cp.Variable(cell.grid.size, nonneg=True)
    share, energy = (cp.Variable((states, cell.grid.size), nonneg=True) for _ in range(2))
    nats, of_user = cp.Variable((states, len(users))), users == np.arange(len(own))[:, None]
    constraints = [(of_user * (own | side)[users, views]) @ y == 1 for side in (left, right)]
    constraints += [y <= sent[views], cp.sum(share, axis=1) <= 1, link.probabilities @ nats >= need * y]
    if link.peak_power_w is not None:
        constraints.append(energy <= link.peak_power_w * link.slot_s / _UNIT_J * share)
    # The tangent to ln(1 + snr) at x nats. No good selection sends more views than there are users.
    for x in np.linspace(0, need * len(own) + 3, _TANGENTS):
        received = cp.multiply(gain * math.exp(-x), energy[:, views])
        constraints.append(nats <= (x - 1 + math.exp(-x)) * share[:, views] + received)
    synthesis_j = cell.view_cost_j @ sent + cell.user_cost_j @ (1 - (of_user * own[users, views]) @ y)
    problem = cp.Problem(cp.Minimize(link.probabilities @ cp.sum(energy, axis=1) + synthesis_j / _UNIT_J), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(
                solver=solver,
                **{name: value.copy() if isinstance(value, dict) else value for name, value in SOLVERS[solver].items()},
            )
    except cp.SolverError:
        return None, math.nan
    spent_s, selection = problem.solver_stats.solve_time, np.zeros(own.shape)
    if y.value is None or spent_s >= _LIMIT_S:
        return None, spent_s
    selection[users, views] = y.value.round()
    return selection, spent_s


def warm_up() -> None:
    for solver in SOLVERS:
        solve(random_cell(0, users=2), solver)
