"""A user's own method gets our allocation, and a bound that holds for every selection."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_valid, brute_force, cell, tiny_cell

import mvvjax
from mvvjax import InputError, Status
from mvvjax.model.objective import Objective
from mvvjax.selection.bounds.by_count import compiled_bound
from mvvjax.selection.problem import problem_of

SCENARIO = cell([1.4, 2, 2.6], [104, 106, 103], cameras=3)
SHARING = np.eye(11)[[0, 5, 5]] + np.eye(11)[[5, 5, 10]] * [[1], [0], [1]]


def unicast(scenario):
    return jax.nn.one_hot(scenario.grid.index(scenario.requests), scenario.grid.size)


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(20))
def test_it_is_allocated_as_ours_are_and_bounded_over_all_selections(seed):
    scenario = tiny_cell(seed)
    own, server = (mvvjax.solve(scenario, method=method) for method in (unicast, "server"))
    optimum_j = brute_force(scenario, "energy")[:, 1].min()
    assert_valid(scenario, own)
    assert (own.method, own.energy_j) == ("unicast", server.energy_j)
    assert 0.2 * optimum_j < own.lower_bound_j <= optimum_j
    assert own.status == Status.FEASIBLE or own.energy_j <= optimum_j * (1 + 1e-5)
    assert 0 < compiled_bound(problem_of(scenario, Objective.ENERGY), "float64").energy_j <= optimum_j
    best, own = (mvvjax.solve(scenario, "utility", method) for method in ("exact", unicast))
    assert own.upper_bound >= best.utility - 1e-9
    assert own.ok or (own.status == Status.NOT_FOUND and "breaks budget.server_j" in own.note)


def test_it_is_traceable_if_the_function_is_and_a_bad_y_gets_a_status():
    def energy_j(rate_bps, y):
        solution = mvvjax.solve(SCENARIO.replace(rate_bps=rate_bps), method=lambda scenario: y)
        return solution.energy_j, solution

    ys = np.stack([SHARING, SHARING / 2, 0 * SHARING, SHARING * np.nan, SHARING + 1e-7])
    slopes, batch = jax.jit(jax.vmap(jax.grad(energy_j, has_aux=True), (None, 0)))(18e6, ys)
    assert batch.status.tolist() == [Status.FEASIBLE, *[Status.INVALID_INPUT] * 3, Status.FEASIBLE]
    assert batch.energy_j[0] == pytest.approx(energy_j(18e6, SHARING)[0], rel=1e-5)
    assert slopes[0] == pytest.approx((energy_j(18.01e6, SHARING)[0] - energy_j(17.99e6, SHARING)[0]) / 2e4, rel=1e-3)
    assert 0 < batch.lower_bound_j[0] <= mvvjax.solve(SCENARIO.replace(rate_bps=18e6)).energy_j
    assert 0 < batch.gap[0] < 1 and batch.gap[1] == np.inf and batch.work.allocations[0] == 1


@pytest.mark.quick
@pytest.mark.parametrize(
    ("y", "words"),
    [
        (SHARING.T, r"shape \(3, 11\)"),
        (SHARING / 2, "0 or 1, not 0.5"),
        (2 * SHARING, "0 or 1, not 2"),
        (SHARING * np.nan, "NaN"),
        (None, "must hold numbers"),
        (np.eye(11)[[2, 5, 7]], "user 3 cannot make view 2.6"),
        (np.eye(11)[[0, 5, 8]] + np.eye(11)[[10, 5, 8]] * [[1], [0], [0]], "user 1 .* within max_distance"),
    ],
)
def test_an_invalid_y_is_named(y, words):
    with pytest.raises(InputError, match=f"method: the y of own: .*{words}"):
        mvvjax.solve(SCENARIO, method=lambda _: y)


def test_for_utility_any_distance_will_do_and_a_broken_budget_is_no_proof():
    far = jnp.asarray(np.eye(11)[[0, 5, 8]] + np.eye(11)[[10, 5, 8]] * [[1], [0], [0]], bool)
    assert mvvjax.solve(SCENARIO.replace(server_budget_j=1.0), "utility", lambda _: far).max_distance[0] == 1.6
    poor = mvvjax.solve(SCENARIO.replace(server_budget_j=1.0, user_budget_j=0), "utility", lambda _: far)
    assert poor.status == Status.NOT_FOUND and "budget.user_j" in poor.note
