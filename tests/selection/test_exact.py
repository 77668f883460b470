"""The proving methods against brute force over every valid y, and the laws that any optimum obeys."""

import re

import jax
import numpy as np
import pytest
from support import assert_valid, brute_force, cell, crowd, tiny_cell

import mvvjax
from mvvjax import InputError, Solver, Status
from mvvjax.allocation import AllocatorConfig
from mvvjax.methods.enumeration import lemma_2_views
from mvvjax.selection.bounds.symmetry import classify
from mvvjax.selection.dc.restarts import relaxed_bound
from mvvjax.selection.evaluate.cache import TransmitEnergyCache
from mvvjax.selection.problem import problem_of
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.work import WorkMeter


def best_within(rows, budget_j):
    """The most utility, and the least energy that has it."""
    return min(((-utility, energy_j) for utility, energy_j, spent_j in rows if spent_j <= budget_j), default=None)


@pytest.mark.parametrize("seed", range(60))
def test_least_energy(seed):
    scenario = tiny_cell(seed)
    every, cameras = (brute_force(scenario, "energy", cameras_only)[:, 1].min() for cameras_only in (False, True))
    for method, optimum_j in [("exact", every), ("enumerate", every), ("user", cameras)]:
        solution = mvvjax.solve(scenario, method=method)
        assert_valid(scenario, solution)
        assert solution.status == Status.OPTIMAL
        assert solution.lower_bound_j <= optimum_j * (1 + 1e-8) and solution.energy_j <= optimum_j * (1 + 2e-6)


@pytest.mark.parametrize("seed", range(60))
def test_most_utility_and_then_least_energy(seed):
    scenario = tiny_cell(seed)
    if seed % 3 == 0:
        drops = np.random.default_rng(seed).choice([0, 0.1, 0.2, 1], (3, len(scenario.grid.distances)))
        scenario = scenario.replace(utility=9 - drops.cumsum(axis=1))
    every, cameras = (brute_force(scenario, "utility", cameras_only) for cameras_only in (False, True))
    for method, rows in [("exact", every), ("enumerate", every), ("user", cameras)]:
        best = best_within(rows, scenario.server_budget_j)
        solution = mvvjax.solve(scenario, "utility", method)
        if best is None:
            assert solution.status == Status.INFEASIBLE and "blocks" in solution.note
            continue
        assert_valid(scenario, solution)
        assert solution.status == Status.OPTIMAL
        assert (-solution.utility, solution.energy_j) == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("seed", range(20))
def test_every_cheap_bound_is_under_the_transmit_energy(seed):
    random, known = np.random.default_rng(seed), TransmitEnergyCache(problem_of(tiny_cell(seed), "energy"), WorkMeter())
    for _ in range(10):
        uses = [tuple(sorted(set(random.integers(5, size=2).tolist()))) for _ in range(3)]
        views = len(set().union(*uses))
        assert 0 < known.lower_bounds.of(uses, views) <= known.bounds(uses, np.inf, 1e-8).upper_j


@pytest.mark.parametrize("seed", range(12))
def test_the_frontier_is_the_staircase_of_brute_force(seed):
    scenario = tiny_cell(seed)
    rows, curve = brute_force(scenario, "utility"), mvvjax.frontier(scenario)
    assert curve.proven and (np.diff(curve.server_j) > 0).all() and curve.utility[-1] == pytest.approx(rows[:, 0].max())
    assert curve.server_j[0] == pytest.approx(rows[:, 2].min(), rel=2e-6)
    for budget_j, utility in zip(curve.server_j, curve.utility, strict=True):
        assert rows[rows[:, 2] <= budget_j * (1 + 1e-7), 0].max() == pytest.approx(utility)
        assert (rows[rows[:, 2] <= budget_j * (1 - 1e-5), 0] < utility - 1e-6).all()
        assert mvvjax.solve(scenario.replace(server_budget_j=budget_j), "utility").utility == pytest.approx(utility)


def random_cell(seed, order=slice(None)):
    random = np.random.default_rng(seed)
    requests, loss_db = 1 + random.integers(0, 21, 5) / 5, random.choice([98, 104], 5)
    return cell(requests[order], loss_db[order], user_synthesis_j=random.choice([4e-4, 1e-3], 5)[order])


@pytest.mark.as_shipped
@pytest.mark.quick
@pytest.mark.parametrize("seed", range(15))
def test_laws_of_the_optimum(seed):
    scenario = random_cell(seed)
    energy_j, utility = mvvjax.solve(scenario).energy_j, mvvjax.solve(scenario, "utility").utility
    for same in (random_cell(seed, [3, 0, 4, 1, 2]), scenario.replace(requests=6 - scenario.requests)):
        assert mvvjax.solve(same).energy_j == pytest.approx(energy_j, rel=2e-6)
        assert mvvjax.solve(same, "utility").utility == pytest.approx(utility)
    assert mvvjax.solve(scenario.replace(max_distance=1.6)).energy_j <= energy_j * (1 + 2e-6)
    assert mvvjax.solve(scenario.replace(server_budget_j=0.015), "utility").utility >= utility - 1e-9


@pytest.mark.parametrize("seed", range(25))
def test_lemma_2_keeps_an_optimum(seed):
    scenario = cell(1 + np.random.default_rng(seed).integers(0, 21, 3) / 5, [106, 110, 101], user_weight=1.0)
    assert lemma_2_views(problem_of(scenario, "energy")).sum() < 12
    listed, searched = (mvvjax.solve(scenario, method=method).energy_j for method in ("enumerate", "exact"))
    assert listed == pytest.approx(searched, rel=2e-6)


def test_correlated_users_with_equal_marginals_are_told_apart():
    together = np.array([[1.0, 1, 1], [1, 1, 2], [2, 2, 1], [2, 2, 2]])
    link = problem_of(cell([1, 2, 3], channel=mvvjax.Channel(together)), "energy").link
    assert classify(link)[0] == [0, 0, 1]


def test_201_views_are_proven():
    scenario = cell([2.3, 3.1, 9.7, 10.4, 20.6], cameras=21, subdivisions=10, server_budget_j=0.006)
    for objective in ("energy", "utility"):
        solution = mvvjax.solve(scenario, objective)
        assert solution.status == Status.OPTIMAL
        assert_valid(scenario, solution)


HARD = cell([1.2, 2.2, 2.8, 3.6, 4.4], [100, 108, 103, 109, 101])


def test_a_time_limit_gives_the_best_so_far_with_a_true_gap():
    optimum_j = mvvjax.solve(HARD).energy_j
    solution = mvvjax.solve(HARD, method="exact", solver=Solver(time_limit_s=0))
    assert_valid(HARD, solution)
    assert solution.status == Status.FEASIBLE and 0 < solution.lower_bound_j <= optimum_j <= solution.energy_j


@pytest.mark.parametrize("scenario", [crowd(10, 32), crowd(10, 32, seed=1)])
def test_the_priced_bound_is_valid_and_near(scenario):
    optimum = mvvjax.solve(scenario)
    request = SolveRequest("exact", Solver(), AllocatorConfig())
    bound_j = relaxed_bound(problem_of(scenario, "energy"), request).energy_j
    assert 0.9 * optimum.energy_j < bound_j <= optimum.energy_j


@pytest.mark.parametrize("method", ["exact", "user", "server"])
def test_the_budget_that_would_do_does(method):
    scenario = HARD.replace(server_budget_j=1e-4)
    solution = mvvjax.solve(scenario, "utility", method)
    assert solution.status == Status.INFEASIBLE
    enough_j = float(re.search(r"server_j blocks.* (\S+) J would do", solution.note)[1])
    assert mvvjax.solve(scenario.replace(server_budget_j=enough_j), "utility", method).ok
    assert not mvvjax.solve(scenario.replace(server_budget_j=enough_j * 0.998), "utility", method).ok


def test_a_blocking_user_budget_is_named():
    scenario = HARD.replace(user_budget_j=5e-4)
    assert "budget.user_j of 0.001 J" in mvvjax.solve(scenario, "utility").note
    assert "budget.user_j blocks" in mvvjax.solve(scenario, "utility", "user").note
    kept = scenario.replace(selection=[[1.2], [1.2, 2.8], [2.8], [3.6], [4.4]], server_budget_j=1.0)
    assert "user_j blocks: user 2" in mvvjax.solve(kept, "utility").note


@pytest.mark.parametrize("method", ["exact", "enumerate", "user", "server", "dc", "dc-plain"])
def test_hopeless_links_get_their_status(method):
    scenario = cell([1.4, 2, 2.6], cameras=3)
    assert mvvjax.solve(scenario.replace(rate_bps=1e12), method=method).status == Status.OVERFLOW
    deaf = mvvjax.Channel(scenario.channel.gains * [1, 0, 1])
    solution = mvvjax.solve(scenario.replace(channel=deaf), method=method)
    assert solution.status == Status.INFEASIBLE and "user 2" in solution.note


def test_enumerate_refuses_a_large_space_by_its_size():
    with pytest.raises(InputError, match=r"would visit [\d,]+ selections"):
        mvvjax.solve(cell(np.arange(8) * 0.2 + 2.2), method="enumerate")


def twin_views():
    """The cheapest answer sends two views to the same users at a high SNR, so they tie in every state."""
    gains = np.array([[9, 0.04, 1], [0.04, 9, 0.04], [1, 0.04, 9], [0.04, 1, 0.04]]) * 1e-10
    costs = {"server_synthesis_j": 50.0, "user_synthesis_j": 0, "utility": np.zeros(7)}
    return cell(
        [5 / 3, 10 / 3, 11 / 3], cameras=4, subdivisions=3, rate_bps=5e7, channel=mvvjax.Channel(gains), **costs
    )


@pytest.mark.parametrize("scenario", [*map(tiny_cell, range(5)), twin_views()])
def test_a_budget_at_a_corner_is_decided_by_every_method(scenario):
    curve = mvvjax.frontier(scenario)
    at_corner = scenario.replace(server_budget_j=curve.server_j[0])
    for method in ("exact", "enumerate"):
        solution = mvvjax.solve(at_corner, "utility", method)
        assert solution.status == Status.OPTIMAL and solution.utility == pytest.approx(curve.utility[0])


def test_a_budget_a_hair_away_is_decided_with_the_caller_s_settings(float64):
    scenario = cell([1.4, 2, 2.6], cameras=3, selection=[[1.4], [2], [2.6]], solver=Solver(tolerance=1e-2))
    least_j = mvvjax.solve(scenario, solver=Solver(tolerance=1e-12)).energy_j

    def status(budget_j):
        return mvvjax.solve(scenario.replace(server_budget_j=budget_j), "utility").status

    for call in (status, jax.jit(status)):
        assert call(least_j * (1 + 1e-9)) == Status.OPTIMAL and call(least_j * (1 - 1e-9)) == Status.INFEASIBLE
    tight = scenario.replace(server_budget_j=least_j * (1 + 1e-9))
    assert mvvjax.solve(tight, "utility").note == ""
    by_gradient = mvvjax.solve(tight, "utility", solver=Solver(allocator="gradient"))
    assert by_gradient.ok and "by newton" in by_gradient.note
