"""`shortlist` and its bound against brute force, and as a JAX function. Cases share shapes, so little is compiled."""

import itertools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_valid, brute_force, cell, crowd, slow, tiny_cell

import mvvjax
from mvvjax import Channel, InputError, Solver, Status
from mvvjax.jaxtools.programs import run_in
from mvvjax.selection.menus.path_table import PathCosts, cheapest_paths, gaps_of
from mvvjax.selection.problem import problem_of
from mvvjax.selection.shortlist import candidates
from mvvjax.selection.shortlist.power_law import first_log_price_j, power_law_at

EVEN_SEEDS = range(0, 60, 2)  # which share a grid


def shortlist(scenario, objective="energy", **settings):
    return mvvjax.solve(scenario, objective, "shortlist", solver=Solver(**settings))


@pytest.mark.as_shipped
def test_energy_is_near_brute_force_with_a_true_bound():
    excesses = []
    for scenario in map(tiny_cell, EVEN_SEEDS):
        optimum_j, solution = brute_force(scenario, "energy")[:, 1].min(), shortlist(scenario)
        assert_valid(scenario, solution)
        assert 0 < solution.lower_bound_j <= optimum_j * (1 + 1e-8)
        assert solution.energy_j <= mvvjax.solve(scenario, method="server").energy_j * (1 + 2e-6)
        excesses.append(solution.energy_j / optimum_j - 1)
    assert np.mean(np.array(excesses) < 1e-4) >= 0.95 and max(excesses) < 0.02


@pytest.mark.slow
def test_the_table_holds_the_most_views_that_a_best_selection_can_need():
    """Virtual views are dear, so two users take two cameras each, and the third the one that is left."""
    scenario = crowd(3, 4).replace(cameras=5, subdivisions=2, requests=[1.5, 3.5, 5], max_distance=0.5)
    scenario = scenario.replace(server_synthesis_j=1e3, rate_bps=1e6)
    optimum_j, solution = brute_force(scenario, "energy")[:, 1].min(), shortlist(scenario)
    assert solution.y.any(axis=0).sum() == problem_of(scenario, "energy").most_useful_views == 5
    assert solution.lower_bound_j <= optimum_j * (1 + 1e-8) and solution.energy_j == pytest.approx(optimum_j)


def test_utility_is_near_brute_force_with_a_true_bound():
    hits = []
    for scenario in map(tiny_cell, EVEN_SEEDS):
        rows, solution = brute_force(scenario, "utility"), shortlist(scenario, "utility")
        if not (affordable := rows[:, 2] <= scenario.server_budget_j).any():
            assert solution.status == Status.NOT_FOUND
            continue
        assert_valid(scenario, solution)
        assert solution.upper_bound >= rows[affordable, 0].max() - 1e-9
        hits.append(solution.utility == pytest.approx(rows[affordable, 0].max()))
        assert hits[-1] or solution.status == Status.FEASIBLE
    assert len(hits) > 10 and np.mean(hits) >= 0.95


def fading_cell(seed, **changes):
    return crowd(10, 64, seed, **changes)


def with_outages(seed):
    scenario, random = crowd(5, 200, seed), np.random.default_rng(seed)
    return scenario.replace(
        channel=Channel(scenario.channel.gains * (random.random((200, 5)) > random.choice([0, 0, 0.5, 0.8], 5)))
    )


def at_a_low_rate(seed):
    return fading_cell(seed, rate_bps=1e5, noise_w=4e-11)


@pytest.mark.slow
@pytest.mark.parametrize(("draw", "mean_excess"), [(fading_cell, 1e-3), (at_a_low_rate, 1e-3), (with_outages, 0.01)])
def test_fading_users_at_any_rate_and_with_outages(draw, mean_excess):
    cells = [draw(seed) for seed in range(10)]
    assert np.mean([shortlist(each).energy_j / mvvjax.solve(each).energy_j - 1 for each in cells]) < mean_excess


@pytest.mark.slow
def test_one_candidate_is_quicker_and_still_no_worse_than_the_server():
    few, many = ([shortlist(fading_cell(seed), candidates=count) for seed in range(6)] for count in (1, 12))
    assert max(each.work.allocations for each in few) <= 2 < max(each.work.allocations for each in many)
    assert sum(each.energy_j for each in few) > sum(each.energy_j for each in many)
    assert all(
        each.energy_j <= mvvjax.solve(fading_cell(seed), method="server").energy_j for seed, each in enumerate(few)
    )


def test_failures_have_their_status_and_another_allocator_gives_the_answer():
    scenario = tiny_cell(0)
    deaf = scenario.replace(channel=Channel(scenario.channel.gains * [1, 0, 1]))
    assert [shortlist(each).status for each in (deaf, scenario.replace(rate_bps=1e12))] == [
        Status.INFEASIBLE,
        Status.OVERFLOW,
    ]
    sharp, smooth = shortlist(scenario), shortlist(scenario, smoothing=0.05)
    np.testing.assert_array_equal(sharp.y, smooth.y)
    assert sharp.transmit_j * 1.001 < smooth.transmit_j < sharp.transmit_j / 0.95


@pytest.mark.slow
def test_201_views_and_1000_users():
    random = np.random.default_rng(0)
    scenario = crowd(1000, 2).replace(
        cameras=21, subdivisions=10, requests=1 + random.integers(0, 201, 1000) / 10, rate_bps=4e6
    )
    solution = shortlist(scenario, candidates=2)
    assert_valid(scenario, solution)
    assert solution.energy_j < mvvjax.solve(scenario.replace(selection=cameras_of(scenario))).energy_j


def cameras_of(scenario):
    return [sorted({np.floor(view), np.ceil(view)}) for view in scenario.requests]


@pytest.mark.parametrize("objective", ["energy", slow("utility")])
def test_a_traced_batch_gives_the_plain_answers_and_their_gradients(objective, monkeypatch):
    monkeypatch.setattr("mvvjax.jaxtools.batching.loops_on", lambda _: objective == "energy")
    scenario, batch = (
        tiny_cell(4).replace(server_budget_j=0.03, user_budget_j=1.0, rate_bps=1e7),
        np.array([[1, 2.5, 4], [1.5, 2, 2.5], [1, 2, 9]], np.float32),
    )

    def energy_j(scale, requests, method="shortlist", **changes):
        changed = scenario.replace(requests=requests, rate_bps=scenario.rate_bps * scale, **changes)
        solution = mvvjax.solve(changed, objective, method)
        return solution.energy_j, solution

    slopes, solutions = jax.jit(jax.vmap(jax.grad(energy_j, has_aux=True), (None, 0)))(1.0, batch)
    assert solutions.status[2] == Status.INVALID_INPUT
    for place, requests in enumerate(batch[:2]):
        plain = energy_j(1.0, requests)[1]
        np.testing.assert_array_equal(solutions.y[place], plain.y)
        assert (solutions.energy_j[place], solutions.lower_bound_j[place]) == pytest.approx(
            (plain.energy_j, plain.lower_bound_j), rel=1e-5
        )
        low_j, high_j = (energy_j(scale, requests, "fixed", selection=plain.y)[0] for scale in (0.999, 1.001))
        assert slopes[place] == pytest.approx((high_j - low_j) / 2e-3, rel=1e-3)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_it_lowers_for_cuda_with_no_host_call(precision):
    energy_j = jax.grad(
        lambda rate_bps: shortlist(tiny_cell(0).replace(rate_bps=rate_bps), precision=precision).energy_j
    )
    module = jax.export.export(jax.jit(energy_j), platforms=["cuda"])(1e7).mlir_module()
    assert all(target.startswith(("cu", "__gpu$")) for target in re.findall(r"custom_call @([\w$.]+)", module))
    assert bool(re.search(r"[<x]f64>", module)) == (precision == "float64")


def test_a_host_method_under_a_transformation_points_to_both_ways_out():
    with pytest.raises(InputError, match="Use 'shortlist'.*solve on the host first.*'fixed'"):
        jax.grad(lambda rate_bps: mvvjax.solve(tiny_cell(0).replace(rate_bps=rate_bps)).energy_j)(1e7)


def _table(menus):
    gaps = gaps_of(menus)
    costs = PathCosts(gaps.loss.per_gap + gaps.users_j.per_gap, menus.view_cost_j, gaps.loss.per_end)
    return cheapest_paths(menus, gaps, costs, menus.most_views)


@pytest.mark.parametrize("seed", range(8))
def test_the_path_table_is_that_of_every_subset(seed):
    random = np.random.default_rng(seed)
    scenario = cell(
        1 + random.integers(0, 10, 4) / 3, cameras=4, subdivisions=3, user_budget_j=random.choice([0, 1, 1], 4)
    )
    menus = problem_of(scenario.replace(utility=-random.random((4, 7)).cumsum(axis=1)), "utility").menus

    def cost(sent):
        total = menus.view_cost_j[list(sent)].sum()
        for wanted, reach, utility, cost_j in zip(
            menus.wanted, menus.reach, menus.utility, menus.user_cost_j, strict=True
        ):
            if wanted not in sent:
                distance = max(
                    min([sign * (view - wanted) for view in sent if sign * (view - wanted) > 0] or [99])
                    for sign in (-1, 1)
                )
                total += utility[0] - utility[distance] + cost_j if distance <= reach else np.inf
        return total

    table = run_in("float64", _table, menus)
    expected = np.full(table.cost.shape, np.inf)
    for sent in (each for count in range(1, 9) for each in itertools.combinations(range(10), count)):
        place = len(sent) - 1, menus.grid.is_virtual[list(sent)].sum()
        expected[place] = min(expected[place], cost(sent))
    np.testing.assert_allclose(table.cost, expected, atol=1e-12)
    for count, virtual in np.argwhere(expected < np.inf):
        assert cost(table.sent[: count + 1, count, virtual].tolist()) == pytest.approx(expected[count, virtual])


def _moves(problem, sent):
    menus = problem.menus
    estimator = power_law_at(problem.link, menus.rate_bps, first_log_price_j(problem.link, menus.rate_bps))[0]
    line = candidates.line_of(menus, estimator, gaps_of(menus))
    sides = candidates.nearest_sides(menus, line, sent)
    moves, appraisal = candidates.user_moves(menus, line, sides, sent)
    ys = jax.vmap(lambda move: candidates.matrix_of_sides(menus, candidates.with_move(sides, moves, move)))(
        jnp.arange(moves.shape[1])
    )
    weight = jnp.einsum("k,mkv->vm", line.estimator.weight, ys).astype(np.float32)
    shared = jnp.einsum("k,mku,mkv->uvm", line.estimator.weight, ys, ys)
    overlaps = jnp.where(shared > 0, shared**2 / (weight[:, None] * weight), 0) * np.tri(len(weight), k=-1)[..., None]
    return ys, appraisal, line.estimator.estimate(None, weight, overlaps.sum(axis=(0, 1)).astype(np.float32), None)


def test_a_user_s_move_is_appraised_as_its_whole_selection_would_be():
    problem = problem_of(fading_cell(0, max_distance=3), "energy")
    ys, appraisal, whole = run_in("float64", _moves, problem, np.array([0, 5, 8, 12, 16, 20, 21, 21], np.int32))
    is_valid = appraisal.server_j < np.inf
    assert is_valid.sum() > 20 and (ys[is_valid].any(axis=1).sum(axis=1) == 7).any()
    np.testing.assert_allclose(appraisal.transmit.log_transmit_j[is_valid], whole.log_transmit_j[is_valid], atol=1e-5)
    np.testing.assert_allclose(appraisal.server_j[is_valid], problem.menus.server_cost_j(ys[is_valid]), rtol=1e-6)
    np.testing.assert_allclose(appraisal.users_j[is_valid], problem.menus.users_j(ys[is_valid]), rtol=1e-6)
