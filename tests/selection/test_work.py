"""Counted work, the solution's own figures, and cells of more than 64 users."""

import dataclasses

import numpy as np
import pytest
from support import assert_valid, cell, crowd

import mvvjax
from mvvjax import Solver, Status
from mvvjax.selection.evaluate import cache
from mvvjax.selection.evaluate.tolerances import MANY_USERS

SMALL = cell([1.2, 2.2, 2.8, 3.6, 4.4], [100, 108, 103, 109, 101])


@pytest.mark.quick
def test_a_solution_counts_its_work_and_knows_its_gap():
    server, exact = (mvvjax.solve(SMALL, method=method, history=True) for method in ("server", "exact"))
    assert server.work == (1, np.isfinite(server.history.gap).sum(), 0)
    assert exact.work.nodes > 0 and exact.work.steps > exact.work.allocations >= 1
    assert mvvjax.solve(SMALL, method="dc-plain").work.allocations > 1
    assert exact.gap == pytest.approx(1 - exact.lower_bound_j / exact.energy_j, rel=1e-6)
    assert mvvjax.solve(SMALL.replace(rate_bps=1e12)).gap == np.inf
    short = mvvjax.solve(SMALL, "utility", solver=Solver(time_limit_s=0))
    assert short.gap == pytest.approx(short.upper_bound / short.utility - 1) and short.gap > 0


@pytest.mark.slow
def test_an_allocator_that_takes_more_steps_leaves_dc_s_answer_as_it_is(monkeypatch):
    scenario, allocate = crowd(), cache.allocate
    before = mvvjax.solve(scenario, method="dc")

    def slower(*arguments, **options):
        plan = allocate(*arguments, **options)
        return dataclasses.replace(plan, steps=100 * plan.steps)

    monkeypatch.setattr(cache, "allocate", slower)
    after = mvvjax.solve(scenario, method="dc")
    np.testing.assert_array_equal(after.y, before.y)
    assert (after.work.allocations, after.work.nodes) == (before.work.allocations, before.work.nodes)
    assert after.work.steps > 5 * before.work.steps


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["energy", "utility"])
def test_a_large_cell_gets_valid_answers_with_true_bounds(objective):
    scenario = crowd(server_budget_j=0.02)
    assert scenario.users > MANY_USERS
    dc, user = (mvvjax.solve(scenario, objective, method) for method in ("dc", "user"))
    best = mvvjax.solve(scenario, objective, "exact", solver=Solver(time_limit_s=3))
    for solution in (dc, user, best):
        assert_valid(scenario, solution)
    if objective == "energy":
        assert max(best.lower_bound_j, dc.lower_bound_j) <= min(dc.energy_j, best.energy_j)
        assert dc.energy_j <= min(user.energy_j, best.energy_j * 1.01) * (1 + 1e-7)
    else:
        assert min(best.upper_bound, dc.upper_bound) >= max(dc.utility, best.utility) and dc.utility >= user.utility


@pytest.mark.quick
def test_a_warm_start_reaches_the_returned_allocation():
    cold = mvvjax.solve(SMALL, method="server")
    warm = mvvjax.solve(SMALL, method="server", warm_start=cold.multipliers)
    assert warm.work.steps < cold.work.steps and warm.energy_j == pytest.approx(cold.energy_j, rel=1e-7)


def test_too_few_steps_give_a_valid_answer_or_say_so():
    rough = mvvjax.solve(SMALL, method="server", solver=Solver(max_steps=2))
    assert_valid(SMALL, rough)
    assert rough.status == Status.FEASIBLE and rough.work.steps == 2 and rough.gap > 1e-3
    starved = mvvjax.solve(SMALL, method="server", solver=Solver(allocator="gradient", dual_step=1e30, max_steps=100))
    assert starved.status == Status.NOT_CONVERGED and starved.energy_j == np.inf


def test_enumerate_counts_no_padding():
    # One user between two cameras: its own view, or those two.
    solution = mvvjax.solve(cell([1.5], cameras=2, subdivisions=2), method="enumerate")
    assert 1 <= solution.work.allocations <= 4


def test_every_form_of_newton_heeds_max_steps():
    assert mvvjax.solve(SMALL, method="server").work.steps > 3
    assert mvvjax.solve(SMALL, method="server", solver=Solver(max_steps=3)).work.steps == 3


@pytest.mark.quick
def test_dc_plain_returns_a_restart_s_own_allocation_unless_another_is_asked_for():
    reused = mvvjax.solve(SMALL, method="dc-plain")
    rough = mvvjax.solve(SMALL, method="dc-plain", solver=Solver(max_steps=2))
    assert reused.work.allocations == len(np.unique(reused.restarts.y, axis=0)) == rough.work.allocations - 1
    assert_valid(SMALL, reused)
    assert rough.energy_j > reused.energy_j == pytest.approx(reused.restarts.energy_j.min(), rel=1e-12)
