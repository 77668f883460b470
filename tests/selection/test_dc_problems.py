"""The DC loop solves the paper's own problems, and its multipliers prove bounds."""

import pickle

import jax
import numpy as np
import pytest
from benchmarks import conic
from benchmarks.street import street_cell, with_outages
from support import assert_valid, brute_force, cell, slow, tiny_cell

import mvvjax
from mvvjax import Solver
from mvvjax.jaxtools.programs import run_in
from mvvjax.selection.bounds.priced import priced_bound
from mvvjax.selection.dc.cell import relaxed_cell
from mvvjax.selection.problem import problem_of

GAINS = np.random.default_rng(5).exponential(size=(12, 4)) * [1e-8, 2e-11, 3e-9, 5e-11]
SPREAD = cell([1.6, 1.8, 2.2, 2.4], cameras=3).replace(channel=mvvjax.Channel(GAINS), rate_bps=1.5e7, peak_power_w=10.0)
CELLS = {
    "spread": SPREAD,
    "outages": with_outages(SPREAD, 1, 0.5),
    "tight peak": SPREAD.replace(peak_power_w=0.015),
    "low rate": SPREAD.replace(rate_bps=2e5, server_synthesis_j=2e-6, user_synthesis_j=1e-6),
}
ONE_STAGE = Solver(restarts=1, stages=1, stage_steps=1000, step_schedule=0.5)


def solved(model_of, scenario):
    """By Clarabel, over several scalings, since at any one it can fail or be far off."""
    scalings = conic.scalings(conic.link_of(scenario), 2)
    return np.nanmedian([conic.attempt(model_of(scaling), "CLARABEL").value_j for scaling in scalings])


def relaxed_j(scenario, y):
    menus, link = problem_of(scenario, "energy").menus, conic.link_of(scenario)
    y = np.where(y > 1e-5, y, 0).astype(float)
    transmit_j = solved(lambda scaling: conic.allocation_model(y, link, scaling), scenario)
    return transmit_j + menus.server_cost_j(y) + menus.users_j(y)


def one_stage(scenario, objective, penalty):
    """Its start, its end, and its history."""
    own, left, right = problem_of(scenario, objective).menus.windows()
    start = 0.3 * own + 0.7 * sum(side / side.sum(axis=1, keepdims=True) for side in (left, right))
    options = {"solver": ONE_STAGE.replace(penalty_schedule=penalty), "start": start}
    end = mvvjax.dc_unrolled(scenario, objective, **options)
    return start, end, mvvjax.solve(scenario, objective, "dc-plain", history=True, **options).history


@pytest.mark.parametrize("penalty", [0.0, 0.1])
@pytest.mark.parametrize("name", CELLS)
def test_a_stage_solves_problem_7(name, penalty):
    scenario = CELLS[name]
    start, end, history = one_stage(scenario, "energy", penalty)
    pull_j = history.penalty_j[0, 0] * (1 - 2 * start)
    least_j = solved(lambda scaling: conic.problem_7(scenario, pull_j, scaling)[0], scenario)
    true_j = relaxed_j(scenario, end.y[0])
    assert true_j + (pull_j * end.y[0]).sum() == pytest.approx(least_j, abs=0.01 * true_j)
    assert history.objective[0, 0] == pytest.approx(true_j, rel=0.005)
    assert end.objective[0] == pytest.approx(true_j, rel=0.2 if name == "low rate" else 0.03)
    assert pull_j.any() == (penalty > 0)


def test_the_tight_peak_binds():
    loose, tight = (
        relaxed_j(CELLS[name], one_stage(CELLS[name], "energy", 0.0)[1].y[0]) for name in ("spread", "tight peak")
    )
    assert tight > 1.01 * loose


@pytest.mark.parametrize(("budget_j", "penalty"), [(1.88e-3, 0.0), (1.9e-3, 0.1), (2.5e-3, 0.05)])
def test_a_stage_solves_problem_9(budget_j, penalty):
    scenario = SPREAD.replace(cameras=6, subdivisions=2, requests=[1.5, 2.5, 4.5, 5.5], rate_bps=1.5e7)
    scenario = scenario.replace(server_budget_j=budget_j)
    start, end, history = one_stage(scenario, "utility", penalty)
    pull, y = history.penalty_j[0, 0] * (1 - 2 * start), end.y[0]
    least = solved(lambda scaling: conic.problem_9(scenario, pull, scaling)[0], scenario)
    menus = problem_of(scenario, "utility").menus
    distances = (abs(menus.offset) / 2 - 4 * (1 - y)).max(axis=1).clip(1)
    assert (6 - distances).sum() == pytest.approx(history.objective[0, 0], abs=0.02) == end.objective[0]
    assert (pull * y).sum() - (6 - distances).sum() == pytest.approx(least, abs=0.05)
    assert relaxed_j(scenario, y) - menus.users_j(y) <= budget_j * 1.005


def test_the_history_holds_each_stage_and_still_unpacks_as_three():
    solver = Solver(restarts=3, stages=4, penalty_schedule=[0, 0.1, 0.3, 3], step_schedule=[0.9, 0.8, 0.7, 0.6])
    solution = mvvjax.solve(SPREAD, method="dc-plain", solver=solver, history=True)
    objective, penalty, gap = history = solution.history
    assert isinstance(history, mvvjax.History) and not gap[:2, -1].any() and gap[:, 0].any()
    np.testing.assert_allclose(objective[:2, -1], solution.restarts.energy_j[:2], rtol=2e-3)
    np.testing.assert_array_equal([penalty[2], history.step_size[1]], [[0, 0.1, 0.3, 3], [0.9, 0.8, 0.7, 0.6]])
    np.testing.assert_allclose(history.penalised_objective, objective + history.penalty_j * gap)
    for copy in (pickle.loads(pickle.dumps(history)), jax.tree.map(np.copy, history), history._replace(gap=gap)):
        np.testing.assert_equal(copy._asdict(), history._asdict())


@pytest.mark.slow
def test_a_traced_distance_gives_the_history_of_a_plain_call(float64):
    def history(distance):
        solver = Solver(restarts=2, stages=2, stage_steps=5)
        return mvvjax.solve(
            SPREAD.replace(cameras=5, max_distance=distance), "energy", "dc-plain", solver=solver, history=True
        ).history

    jax.tree.map(lambda *both: np.testing.assert_allclose(*both, rtol=3e-3), jax.jit(history)(1.0), history(1.0))


def test_few_states_keep_each_user_s_own_law():
    random = np.random.default_rng(0)
    gains = (
        random.exponential(size=(500, 4)) * [1e-8, 1e-12, 1e-9, 1e-10] * (random.random((500, 4)) > [0, 0, 0.25, 0.5])
    )
    odds = random.dirichlet(np.ones(500))
    problem = problem_of(SPREAD.replace(channel=mvvjax.Channel(gains, odds)), "energy")
    few = run_in("float64", relaxed_cell, problem, width=11, states=32, dtype=np.float64)
    seen = few.gain * problem.link.noise_j / (few.radio_unit * few.unit_j)
    for own, sample in zip(gains.T, seen, strict=True):
        expected = np.quantile(own, (np.arange(32) + 0.5) / 32, weights=odds, method="inverted_cdf")
        np.testing.assert_allclose(np.sort(sample), expected, rtol=1e-9)


@pytest.mark.parametrize("objective", ["energy", "utility"])
@pytest.mark.parametrize("seed", range(0, 24, 2))
def test_the_priced_bound_holds_at_the_loop_s_prices_and_at_any_others(seed, objective):
    scenario, random = tiny_cell(seed).replace(peak_power_w=[10.0, 0.05][seed % 4 // 2]), np.random.default_rng(seed)
    rows, problem = brute_force(scenario, objective), problem_of(scenario, objective)
    found = mvvjax.solve(scenario, objective, "dc-plain")
    if found.ok:
        assert_valid(scenario, found)
    prices_j = [scale * random.exponential(size=problem.menus.shape) ** 3 for scale in (1e-5, 1e-4, 1e-3, 1e-2)]
    bounds = [run_in("float64", priced_bound, problem, each, random.random(each.shape)) for each in prices_j]
    if objective == "energy":
        assert max(found.lower_bound_j, *(each.energy_j for each in bounds)) <= rows[:, 1].min()
    elif len(affordable := rows[rows[:, 2] <= scenario.server_budget_j]):
        assert min(found.upper_bound, *(each.utility for each in bounds)) >= affordable[:, 0].max() - 1e-12


def test_with_a_slack_budget_the_best_utility_comes_cheaply():
    scenario = tiny_cell(0).replace(server_budget_j=np.inf, peak_power_w=10.0)
    found, best = (mvvjax.solve(scenario, "utility", method) for method in ("dc-plain", "exact"))
    assert found.utility == best.utility and found.energy_j < 2.5 * best.energy_j


@pytest.mark.parametrize(
    ("key", "values"), [("price_step", (0, 1)), ("steps_per_look", (0, 2.5, 21)), ("restart_bias", (-1, 11))]
)
def test_a_setting_out_of_range_is_named(key, values):
    for value in values:
        with pytest.raises(mvvjax.InputError, match=f"solver.{key}: must be"):
            Solver(**{key: value})


@pytest.mark.parametrize("steps_per_look", [1, 20])
def test_the_steps_between_looks_change_the_way_and_not_the_optimum(steps_per_look):
    scenario, solver = CELLS["outages"], ONE_STAGE.replace(penalty_schedule=0.0, steps_per_look=steps_per_look)
    y, usual = (mvvjax.dc_unrolled(scenario, solver=each).y[0] for each in (solver, solver.replace(steps_per_look=5)))
    least_j = solved(lambda scaling: conic.problem_7(scenario, 0 * y, scaling)[0], scenario)
    assert (y != usual).any() and relaxed_j(scenario, y) == pytest.approx(least_j, rel=0.01)


def small_streets():
    return [street_cell(seed, 6, 32, cameras=4) for seed in range(8)]


@pytest.mark.slow
@pytest.mark.as_shipped
def test_on_street_cells_the_answer_and_its_bound_are_near_the_optimum():
    ratios = []
    for scenario in (*small_streets(), *(with_outages(each, 0, 0.4) for each in small_streets())):
        if (best := mvvjax.solve(scenario, method="exact")).ok:
            found = mvvjax.solve(scenario, method="dc-plain")
            assert_valid(scenario, found)
            ratios.append(np.array([found.energy_j, found.lower_bound_j]) / best.energy_j)
    answers, bounds = np.transpose(ratios)
    assert len(ratios) >= 12 and answers.mean() < 1.03 and bounds.mean() > 0.85 and bounds.max() <= 1


@pytest.mark.parametrize("limit", [slow("budget"), slow("peak")])
def test_it_finds_an_answer_where_a_limit_leaves_few(limit):
    found = []
    for scenario in small_streets():
        if limit == "budget":
            least_j = mvvjax.solve(scenario.replace(user_weight=0, max_distance=3), method="exact").energy_j
            found.append(mvvjax.solve(scenario.replace(server_budget_j=1.1 * least_j), "utility", "dc-plain").ok)
            continue
        peaks_w = 40 * 0.8 ** np.arange(40)
        least_w = min(w for w in peaks_w if mvvjax.solve(scenario.replace(peak_power_w=w), method="shortlist").ok)
        found.append(mvvjax.solve(scenario.replace(peak_power_w=least_w), method="dc-plain").ok)
    assert sum(found) >= 7
