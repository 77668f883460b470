import jax
import numpy as np
import pytest
from support import cell

import mvvjax
from mvvjax import Channel, InputError, Schedule, Solver


def test_independent_levels_multiply_out():
    channel = Channel.independent([[1, 2], [3, 4, 5]], [[0.25, 0.75], [0.5, 0.25, 0.25]])
    assert channel.gains.tolist() == [[1, 3], [1, 4], [1, 5], [2, 3], [2, 4], [2, 5]]
    np.testing.assert_allclose(channel.probabilities * 16, [2, 1, 1, 6, 3, 3])


def test_two_decimals_name_a_third():
    scenario = cell([2.67, 1.33, 5], subdivisions=3)
    assert scenario.grid.index(scenario.requests).tolist() == [5, 1, 12]


def test_only_sizes_and_choices_are_static():
    other = cell([2, 4.2], 90, max_distance=2, rate_bps=1e6, solver=Solver(seed=4, tolerance=1e-3))
    assert jax.tree.structure(cell([1, 3])) == jax.tree.structure(other)


def test_utility_can_be_a_function_for_each_user():
    scenario = cell([1, 3], cameras=3, subdivisions=2, utility=[lambda distance: -distance, lambda _: 7])
    assert scenario.utility.tolist() == [[-1, -1.5, -2], [7, 7, 7]]


@pytest.mark.parametrize(
    ("kind", "values"),
    [("linear", [1, 10 / 3, 17 / 3, 8]), ("geometric", [1, 2, 4, 8]), ("cosine", [1, 2.75, 6.25, 8])],
)
def test_schedules_run_from_start_to_end(kind, values):
    np.testing.assert_allclose(Schedule(kind, 1, 8).values(4), values)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: cell([2.1]), "users.requests: 2.1 is off the grid.*2 and 2.2"),
        (lambda: cell([2.004]), "off the grid"),
        (lambda: cell([5.2]), "out of range"),
        (lambda: cell([1], subdivisions=100_000_000), "video.subdivisions"),
        (lambda: cell([1], cameras=True), "whole number"),
        (lambda: cell([1, 2], max_distance=[1, 1, 1]), "3 entries for 2 users"),
        (lambda: cell([2], selection=[[1, 3.2]], server_budget_j=None), "user 1 cannot make view 2"),
        (lambda: cell([2], selection=[[2, 2]]), "user 1 cannot make view 2"),
        (lambda: cell([2], utility=lambda distance: distance), "utility: rises"),
        (lambda: cell([2]).replace(requests=[]), "no users"),
        (lambda: cell([2]).replace(requests=[1, 2]), "1 gains in a row for 2 users"),
        (lambda: Channel.independent([1, 2], [0.5, 0.5], 40), "1,099,511,627,776 joint states.*samples"),
        (lambda: Solver(allocator="neuton"), "did you mean 'newton'"),
        (lambda: mvvjax.solve(cell([2]), method="exakt"), "did you mean 'exact'"),
        (lambda: mvvjax.solve(cell([2]), method="fixed"), "users.selection: is missing"),
        (lambda: mvvjax.solve(cell([2], server_budget_j=None), "utility"), "budget.server_j: is missing"),
        (lambda: mvvjax.solve(cell([2]), solver=Solver(penalty_schedule=[1, 2])), "2 values for 20 steps"),
        (lambda: mvvjax.solve("cell.toml"), "mvvjax.load"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(InputError, match=words):
        build()
