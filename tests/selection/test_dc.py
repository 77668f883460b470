import cvxpy as cp
import jax
import numpy as np
import pytest
from benchmarks import conic
from benchmarks.conic import link_of
from support import assert_valid, cell, crowd, link_arguments

import mvvjax
from mvvjax import Solver, Status
from mvvjax.jaxtools.modes import own_modes
from mvvjax.model.errors import InputError
from mvvjax.selection.dc.projection import project
from mvvjax.selection.problem import problem_of


def random_cell(seed):
    random = np.random.default_rng(1000 + seed)
    return cell(1 + random.integers(0, 21, 5) / 5, random.choice([95, 100, 107]) + random.uniform(0, 3, 5))


@pytest.mark.slow
@pytest.mark.as_shipped
def test_energy_is_near_the_optimum_with_honest_bounds():
    excess = {"dc-plain": [], "dc": []}
    for scenario in map(random_cell, range(25)):
        optimum_j, server_j, user_j = (mvvjax.solve(scenario, method=m).energy_j for m in ("exact", "server", "user"))
        for method, excesses in excess.items():
            solution = mvvjax.solve(scenario, method=method)
            assert_valid(scenario, solution)
            assert solution.lower_bound_j <= optimum_j
            excesses.append(solution.energy_j / optimum_j - 1)
        assert solution.energy_j <= min(server_j, user_j) * (1 + 1e-7)
        # The loop magnifies a last bit, so which few starts miss depends on the processor.
        others = (mvvjax.solve(scenario, method="dc-plain", solver=Solver(seed=seed)) for seed in range(1, 6))
        excess["dc-plain"] += [other.energy_j / optimum_j - 1 for other in others]
    assert np.mean(excess["dc-plain"]) < 0.003 and np.mean(np.array(excess["dc-plain"]) < 1e-4) >= 0.88
    assert max(excess["dc"]) < 1e-4


@pytest.mark.slow
def test_utility_is_near_the_optimum_with_honest_bounds():
    shortfall = {"dc-plain": [], "dc": []}
    for scenario in map(random_cell, range(25)):
        optimum = mvvjax.solve(scenario, "utility").utility
        for method, shortfalls in shortfall.items():
            solution = mvvjax.solve(scenario, "utility", method)
            assert_valid(scenario, solution)
            assert solution.upper_bound >= optimum - 1e-9
            assert solution.status == Status.FEASIBLE or solution.utility == pytest.approx(optimum)
            shortfalls.append(1 - solution.utility / optimum)
        baselines = (mvvjax.solve(scenario, "utility", method).utility for method in ("server", "user"))
        assert solution.utility >= max(baselines) - 1e-9
    assert np.mean(shortfall["dc-plain"]) < 0.015 and max(shortfall["dc"]) < 0.03
    assert np.mean(np.array(shortfall["dc"]) < 1e-9) >= 0.95


def test_a_heuristic_that_finds_nothing_does_not_claim_a_proof():
    solution = mvvjax.solve(random_cell(0).replace(server_budget_j=1e-9), "utility", "dc-plain")
    assert solution.status == Status.NOT_FOUND and not solution.restarts.ok.any() and solution.utility == 0


def test_one_seed_gives_one_answer_and_the_restarts_are_shown():
    first, again, other = (
        mvvjax.solve(random_cell(1), method="dc-plain", solver=Solver(seed=seed), history=True) for seed in (5, 5, 6)
    )
    jax.tree.map(np.testing.assert_array_equal, first, again)
    assert not np.array_equal(first.history.objective, other.history.objective)
    assert first.restarts.y.shape == (16, 5, 21) and first.history.gap.shape == (16, 20)
    assert first.restarts.energy_j.min() == pytest.approx(first.energy_j, rel=1e-6)


def test_a_start_under_a_large_penalty_stays_where_it_is():
    scenario = random_cell(2)
    start = mvvjax.solve(scenario, method="user").y
    solution = mvvjax.solve(scenario, method="dc-plain", solver=Solver(penalty_schedule=1e3), start=start)
    np.testing.assert_array_equal(solution.restarts.y[0], start)


@pytest.mark.parametrize("spread", [0.1, 1, 100])
def test_the_projection_is_that_of_a_quadratic_program(spread, float64):
    windows = problem_of(cell([1, 1.2, 3, 4.6, 5], max_distance=[1, 2, 1, 4, 1]), "energy").menus.windows()
    random, y = np.random.default_rng(0), cp.Variable((5, 21), nonneg=True)
    sums = [cp.sum(cp.multiply(windows.own | side, y), axis=1) == 1 for side in (windows.left, windows.right)]
    for _ in range(5):
        point = spread * random.normal(size=(5, 21))
        distance = cp.sum_squares(y) / 2 - cp.sum(cp.multiply(point, y))
        cp.Problem(cp.Minimize(distance), [*sums, y[~windows.any] == 0]).solve("CLARABEL", tol_gap_rel=1e-12)
        projected = own_modes()(jax.jit(project))(point, windows, random.normal(size=(5, 21)))
        np.testing.assert_allclose(projected, y.value, atol=1e-4)


@pytest.mark.slow
def test_dc_s_bound_is_close_and_its_answer_is_no_worse_than_its_restarts():
    for scenario in (crowd(10, 64, seed) for seed in range(4)):
        found = mvvjax.solve(scenario, method="dc")
        assert found.gap < 0.03 and found.energy_j <= found.restarts.energy_j.min() * (1 + 1e-7)
        assert found.lower_bound_j <= mvvjax.solve(scenario).energy_j


@pytest.mark.slow
@pytest.mark.as_shipped
def test_users_who_are_mostly_in_outage_do_not_throw_the_loop():
    excess = []
    for seed in range(12):
        scenario, random = crowd(5, 200, seed), np.random.default_rng(seed)
        gains = scenario.channel.gains * (random.random((200, 5)) > random.choice([0, 0, 0.5, 0.8, 0.9], 5))
        scenario = scenario.replace(channel=mvvjax.Channel(gains))
        excess.append(mvvjax.solve(scenario, method="dc-plain").energy_j / mvvjax.solve(scenario).energy_j - 1)
    assert np.mean(excess) < 0.01 and max(excess) < 0.05


@pytest.mark.slow
def test_the_loop_steers_on_as_many_states_as_it_is_told():
    solvers = (Solver(restarts=1, stages=4, dc_states=states) for states in (1, 32))
    few, usual = (mvvjax.dc_unrolled(crowd(5, 200), solver=solver) for solver in solvers)
    # One state has no fading to gain from.
    assert few.objective[0] > usual.objective[0]


SOFT = cell([1, 1.6, 2.4], [105, 108, 106], cameras=3)


def test_the_soft_selection_cools_to_the_relaxed_optimum():
    model, _ = conic.problem_7(SOFT, np.zeros((3, 11)), conic.scalings(link_of(SOFT), 2)[2])
    relaxed_j, costs = conic.attempt(model, "CLARABEL").value_j, problem_of(SOFT, "energy").menus
    soft = mvvjax.soft_select(SOFT, temperature=0.002)
    assert soft.status == Status.FEASIBLE
    for side in costs.windows()[1:]:
        np.testing.assert_allclose((soft.y * (costs.own | side)).sum(axis=1), 1, rtol=1e-9)
    allocation = mvvjax.allocate(soft.y, SOFT.channel.gains, SOFT.channel.probabilities, **link_arguments(SOFT))
    energy_j = allocation.transmit_j + costs.server_cost_j(soft.y) + costs.users_j(soft.y)
    assert relaxed_j * (1 - 1e-6) <= energy_j <= relaxed_j * 1.01


def test_the_soft_selection_has_the_derivatives_of_finite_differences():
    def weighted(x):
        channel = mvvjax.Channel(SOFT.channel.gains * x[None, :3], SOFT.channel.probabilities)
        scenario = SOFT.replace(channel=channel, rate_bps=18.59e6 * x[3], server_synthesis_j=1e-3 * x[4])
        return (mvvjax.soft_select(scenario, 0.05 * x[5]).y * np.random.default_rng(0).normal(size=(3, 11))).sum()

    expected = [(weighted(1 + row) - weighted(1 - row)) / 2e-4 for row in 1e-4 * np.eye(6)]
    for mode in (jax.grad, jax.jacfwd):
        np.testing.assert_allclose(mode(weighted)(np.ones(6)), expected, rtol=1e-4, atol=1e-5)


def test_the_soft_selection_flags_bad_items_and_refuses_bad_input():
    def soft(temperature, rate_bps):
        return mvvjax.soft_select(SOFT.replace(rate_bps=rate_bps), temperature)

    batch = jax.vmap(soft)(np.array([0.1, -1, 0.1]), np.array([1e7, 1e7, np.nan]))
    assert batch.status.tolist() == [Status.FEASIBLE, Status.INVALID_INPUT, Status.INVALID_INPUT]
    np.testing.assert_allclose(batch.y, [soft(0.1, 1e7).y, *np.zeros((2, 3, 11))], atol=1e-5)
    with pytest.raises(InputError, match="temperature: must be above 0"):
        soft(0, 1e7)
    with pytest.raises(InputError, match="2,403, over 2,000"):
        mvvjax.soft_select(SOFT.replace(subdivisions=400))
