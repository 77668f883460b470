"""A method of one's own that gives its time and power too."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_valid, cell

import mvvjax
from mvvjax import InputError, Status

GAINS = 1e-10 * np.array([[1, 2, 4], [3, 1, 2]])
CELL = cell([1.4, 1.4, 3], channel=mvvjax.Channel(GAINS), rate_bps=1e7, amplifier_efficiency=0.5, on_air_w=1e-3)
Y = np.eye(21)[[2, 2, 10]]
TIME_S = np.outer([1, 1], 0.05 * Y.any(axis=0))
# Each view has half of every slot, so it needs 2 bit/s/Hz: an SNR of 3 at its weakest user.
POWER_W = 3 * 4.14e-14 / np.where(Y.T[None] > 0, GAINS[:, None], np.inf).min(axis=2)


def solved(scenario=CELL, y=Y, time_s=TIME_S, power_w=POWER_W, **options):
    return mvvjax.solve(scenario, method=lambda _: (y, time_s, power_w), **options)


@pytest.mark.parametrize("group_rate", ["each-user", "worst-user"])
def test_a_plan_is_costed_as_it_stands(group_rate):
    scenario = CELL.replace(group_rate=group_rate)
    solution = solved(scenario, power_w=2 * POWER_W)
    assert solution.status == Status.FEASIBLE and (solution.power_w == 2 * POWER_W).all()
    radiated_j = 0.05 * 2 * 3 * 4.14e-4 * (1 + 1 + 1 / 4 + 1 / 2) / 2
    assert solution.energy_j == pytest.approx(radiated_j / 0.5 + 0.1 * 1e-3 + 1e-3, rel=1e-12)
    assert_valid(scenario, solution)
    assert 0 < solution.lower_bound_j <= mvvjax.solve(scenario).energy_j
    assert "Views sent: 1.4, 3" in mvvjax.report(scenario, solution, baselines=False)
    with pytest.raises(InputError, match="time and power of its own"):
        mvvjax.Scheduler.from_solution(scenario, solution)


@pytest.mark.parametrize(
    ("changes", "plan", "note"),
    [
        ({}, {"time_s": TIME_S * [[1], [1.01]]}, "take 1.01 times the slot in state 2"),
        ({"peak_power_w": 1e-3}, {}, "1.242 times the peak for view 1.4 in state 1"),
        ({}, {"power_w": POWER_W * np.where(Y[2], 1 / 3, 1)}, "give user 3 only 50% of the rate of view 3"),
        ({"group_rate": "worst-user"}, {"power_w": 0.9 * POWER_W}, "only 94.37626% of the rate of view"),
        ({"group_rate": "worst-user", "max_spectral_efficiency": 1.5}, {}, "only 75% of the rate"),
        ({"snr_gap_db": 1}, {}, "user 3 only"),
        ({"server_budget_j": 1.1e-3}, {"objective": "utility"}, "plan breaks budget.server_j"),
    ],
)
def test_a_broken_constraint_is_named(changes, plan, note):
    solution = solved(CELL.replace(**changes), **plan)
    assert (solution.status, solution.energy_j) == (Status.NOT_FOUND, np.inf) and note in solution.note
    assert not solution.power_w.any()


def test_a_user_who_synthesises_needs_both_views():
    scenario, y = CELL.replace(requests=[1.4, 2, 3], max_distance=1), np.eye(21)[[2, 2, 10]] + np.outer([0, 1, 0], Y[2])
    assert "user 2 only" in solved(scenario, y).note
    assert solved(scenario, y, power_w=4 * POWER_W).ok


@pytest.mark.parametrize(
    ("result", "complaint"),
    [
        ((Y, TIME_S), "must return y, or"),
        ((Y, TIME_S.T, POWER_W), r"the time_s of own: must have the shape \(2, 21\)"),
        ((Y, TIME_S, -POWER_W), "the power_w of own: must be 0 or more"),
        ((Y, TIME_S, POWER_W * np.nan), "the power_w of own: NaN"),
        ((Y[::-1], TIME_S, POWER_W), "user 1 cannot make view 1.4"),
    ],
)
def test_a_malformed_plan_is_refused(result, complaint):
    with pytest.raises(InputError, match=complaint):
        mvvjax.solve(CELL, method=lambda _: result)


def test_three_users_rows_in_a_tuple_are_still_a_y():
    assert mvvjax.solve(CELL, method=lambda _: tuple(Y)).energy_j < solved().energy_j


def test_a_plan_can_be_traced():
    def energy_j(factor):
        solution = solved(power_w=factor * jnp.asarray(POWER_W))
        return jnp.where(solution.ok, solution.energy_j, 0), solution.status

    slopes, statuses = jax.jit(jax.vmap(jax.grad(energy_j, has_aux=True)))(jnp.array([2, 0.5, -1]))
    assert statuses.tolist() == [Status.FEASIBLE, Status.NOT_FOUND, Status.INVALID_INPUT]
    assert slopes[0] == pytest.approx(solved().radiated_j / 0.5, rel=1e-5)
