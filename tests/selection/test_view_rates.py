"""The menus hold a rate for each view. No search or bound may assume that they are equal."""

import numpy as np
import pytest
from support import brute_force, tiny_cell

from mvvjax import Solver, Status
from mvvjax.allocation import config_of
from mvvjax.methods.table import METHODS
from mvvjax.selection.evaluate import partial
from mvvjax.selection.problem import problem_of
from mvvjax.selection.request import SolveRequest


def solved(scenario, rates_bps, objective, method):
    problem = problem_of(scenario, objective).with_menus(rate_bps=rates_bps)
    return METHODS[method].solves(problem, SolveRequest(method, Solver(), config_of(Solver())))


def unequal(seed):
    scenario = tiny_cell(2 * seed).replace(rate_bps=1e7)
    return scenario, np.random.default_rng(seed).choice([2e6, 1e7, 3e7], scenario.grid.size)


@pytest.mark.parametrize(
    "method", ["exact", *(pytest.param(each, marks=pytest.mark.slow) for each in ("enumerate", "in batches"))]
)
def test_a_proof_is_that_of_brute_force(method, monkeypatch):
    if method == "in batches":
        method = monkeypatch.setattr(partial, "BATCHED_FROM_USERS", 1) or "exact"
    for scenario, rates_bps in map(unequal, range(15)):
        found = solved(scenario, rates_bps, "energy", method)
        optimum_j = brute_force(scenario, "energy", rates_bps=rates_bps)[:, 1].min()
        assert found.status == Status.OPTIMAL and found.energy_j == pytest.approx(optimum_j, rel=2e-6)
    for scenario, rates_bps in map(unequal, range(4)):
        rows = brute_force(scenario, "utility", rates_bps=rates_bps)
        best = rows[rows[:, 2] <= scenario.server_budget_j, 0].max(initial=0)
        assert solved(scenario, rates_bps, "utility", method).utility == pytest.approx(best)


@pytest.mark.slow
def test_a_compiled_bound_holds():
    for scenario, rates_bps in map(unequal, range(15)):
        found = solved(scenario, rates_bps, "energy", "shortlist")
        optimum_j = brute_force(scenario, "energy", rates_bps=rates_bps)[:, 1].min()
        assert 0 < found.lower_bound_j <= optimum_j * (1 + 1e-8) and optimum_j <= found.energy_j * (1 + 1e-7)
