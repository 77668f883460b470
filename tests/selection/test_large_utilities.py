"""Utility tables whose values lie far apart, against brute force."""

import jax
import numpy as np
import pytest
from support import brute_force, cell

import mvvjax
from mvvjax import Status

TABLES = {
    "prohibition": [4, 3, 2, 1, -1e12],
    "near prohibition": [4, 3, -1e12, -1e15, -1e15],
    "largest prohibition": [4, 3, 2, 1, -1e300],
    "huge best": [1e12, 3, 2, 1, 0],
    "one weighty user": np.outer([1e9, 1, 1, 1], [4, 3, 2, 1, 0]),
    "large offset": 1e9 + np.arange(5.0)[::-1],
}


def four_users(utility, budget_j):
    channel = mvvjax.Channel(np.full((1, 4), 1e-10))
    fields = {"cameras": 4, "subdivisions": 2, "channel": channel, "user_weight": 0}
    return cell([1, 1.5, 2.5, 4], **fields, utility=utility, server_budget_j=budget_j)


def best_utility(scenario):
    rows = brute_force(scenario, "utility")
    return rows[rows[:, 2] <= scenario.server_budget_j, 0].max()


@pytest.mark.parametrize("budget_j", [1e-3, 6e-3])
@pytest.mark.parametrize("name", TABLES)
def test_every_bound_holds_and_searches_find_the_optimum(name, budget_j):
    scenario = four_users(TABLES[name], budget_j)
    best = best_utility(scenario)
    rounding = 1e-14 * abs(best)
    for method in ("exact", "enumerate", "shortlist", "dc"):
        solution = mvvjax.solve(scenario, "utility", method)
        assert solution.upper_bound >= best - rounding, method
        is_search = method in ("exact", "enumerate")
        if solution.status == Status.OPTIMAL or is_search or (method == "shortlist" and "prohibition" in name):
            assert solution.utility >= best - rounding, method


def test_a_prohibition_that_does_not_bind_changes_nothing():
    mild, harsh = (mvvjax.solve(four_users([4, 3, 2, 1, last], 6e-3), "utility", "exact") for last in (0, -1e12))
    assert harsh.status == mild.status == Status.OPTIMAL
    assert harsh.utility == harsh.upper_bound == mild.utility


@pytest.mark.slow
def test_the_compiled_bound_holds_in_float32():
    solve = jax.jit(lambda each: mvvjax.solve(each, "utility", "shortlist", solver=mvvjax.Solver(precision="float32")))
    for scenario in (four_users(TABLES[name], 6e-3) for name in ("prohibition", "huge best")):
        assert solve(scenario).upper_bound >= best_utility(scenario) * (1 - 1e-6)


def test_the_frontier_keeps_the_small_steps_beside_a_prohibition():
    mild, harsh = (mvvjax.frontier(four_users([4, 3, 2, 1, last], 1.0)) for last in (-1e3, -1e12))
    assert harsh.proven
    np.testing.assert_array_equal(harsh.utility[harsh.utility > 0], mild.utility[mild.utility > 0])
