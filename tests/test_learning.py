"""From scores to a fractional y, to a selection and to an energy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import cell, every_selection, modem_cell, tiny_cell

import mvvjax
from mvvjax import InputError

OBJECTIVES = ("energy", "utility")
CELL = cell([1.5, 2, 2.5], [100, 104, 108], cameras=3, subdivisions=2, unserved_j=[np.inf, 5e-3, np.inf])
SCORES = np.random.default_rng(0).normal(size=(3, 5))


def matrix(choice, views):
    return np.array([np.isin(np.arange(views), used) for used in choice], float)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_fractional_y_is_the_mean_of_every_selection_weighted_by_its_scores(objective):
    for seed in range(6):
        scenario = tiny_cell(seed).replace(unserved_j=[np.inf, 1, 1], unserved_utility=[-np.inf, -np.inf, -9])
        scores = np.random.default_rng(seed).normal(size=(3, 7))
        every = np.array([matrix(choice, 7) for choice in every_selection(scenario, objective)])
        expected = np.average(every, axis=0, weights=np.exp((every * scores).sum(axis=(1, 2))))
        np.testing.assert_allclose(mvvjax.fractional_y(scenario, scores, objective), expected, atol=1e-12)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_any_scores_round_to_a_valid_selection_and_large_ones_to_the_best(objective):
    for seed in range(30):
        scenario, scores = modem_cell(seed), np.random.default_rng(seed).normal(size=(3, 7))
        every = [matrix(choice, 7).tolist() for choice in every_selection(scenario, objective)]
        for scale in (0, 1, 1e30):
            y = mvvjax.fractional_y(scenario, scale * scores, objective)
            assert mvvjax.rounded_y(scenario, y, objective).tolist() in every
        np.testing.assert_array_equal(mvvjax.rounded_y(scenario, y, objective), y)


@pytest.mark.parametrize("seed", range(6))
def test_the_energy_of_a_binary_y_is_its_solution_s(seed):
    scenario = modem_cell(seed)
    y = mvvjax.rounded_y(scenario, mvvjax.fractional_y(scenario, np.random.default_rng(seed).normal(size=7)))
    solution = mvvjax.solve(scenario, method=lambda _: y)
    assert mvvjax.relaxed_energy_j(scenario, y) == pytest.approx(solution.energy_j, rel=1e-7)


def test_the_energy_of_a_fractional_y_has_every_term():
    y = np.array([[0.5, 0.5, 0.5, 0, 0], [0, 0.25, 0.5, 0.25, 0], [0, 0, 0, 1, 0]])
    link = {"rate_bps": 18.59e6, "bandwidth_hz": 1e7, "slot_s": 0.1}
    transmit_j = mvvjax.allocate(y, CELL.channel.gains, CELL.channel.probabilities, **link).transmit_j
    others_j = 1e-3 * (0.5 + 1) + 2e-3 * (0.5 + 0.25) + 5e-3 * 0.25
    assert mvvjax.relaxed_energy_j(CELL, y) == pytest.approx(transmit_j + others_j, rel=1e-7)


def loss(scores, scenario=CELL):
    return mvvjax.relaxed_energy_j(scenario, mvvjax.fractional_y(scenario, scores))


@pytest.mark.usefixtures("float64")
def test_the_gradient_is_that_of_finite_differences_and_a_bad_item_spoils_only_itself():
    direction = np.random.default_rng(1).normal(size=(3, 5))
    batch = np.stack([SCORES, np.full((3, 5), np.nan)])
    energies_j, slopes = jax.jit(jax.vmap(jax.value_and_grad(loss)))(batch)
    difference = (loss(SCORES + 1e-3 * direction) - loss(SCORES - 1e-3 * direction)) / 2e-3
    assert np.vdot(slopes[0], direction) == pytest.approx(difference, rel=1e-3)
    assert energies_j[0] == pytest.approx(loss(SCORES), rel=1e-7) and not np.isfinite(energies_j[1])


def test_users_who_pad_a_cell_change_nothing():
    gains = np.pad(CELL.channel.gains, ((0, 0), (0, 1)))
    padded = CELL.replace(requests=[*CELL.requests, 1], channel=mvvjax.Channel(gains), unserved_j=[*CELL.unserved_j, 0])
    scores = np.vstack([SCORES, np.full(5, 9)])
    assert not mvvjax.fractional_y(padded, scores)[3].any()
    assert loss(scores, padded) == pytest.approx(loss(SCORES), rel=1e-7)

    def rounded(scores):
        return mvvjax.rounded_y(padded, mvvjax.fractional_y(padded, scores))

    np.testing.assert_array_equal(jax.jit(rounded)(jnp.asarray(scores)), rounded(scores))


@pytest.mark.parametrize("row", [[0, 0, 0, 0, 0], [0.5, 0.5, 0, 0, 0], [1, 0, 0, 0, 1], [0, 2, 0, 0, 0]])
def test_a_y_that_serves_a_user_wrongly_is_refused(row):
    with pytest.raises(InputError, match="y: for user 1"):
        mvvjax.relaxed_energy_j(CELL, np.vstack([row, np.eye(5)[2:4]]))
