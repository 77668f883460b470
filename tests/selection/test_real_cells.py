"""Every method against brute force with a real modem, rates by view, unserved users and quality from distance 0."""

import functools
import itertools
from pathlib import Path

import cvxpy as cp
import jax
import numpy as np
import pytest
from scipy.optimize import minimize
from support import assert_valid, brute_force, cell, every_selection, modem_cell, slow
from test_families import finished, ranks_of, search_of

import mvvjax
from mvvjax import Channel, Solver, Status
from mvvjax.selection.dc.projection import LeftOut, project
from mvvjax.selection.evaluate import partial
from mvvjax.selection.menus.line import Windows
from mvvjax.selection.search import weakest_first
from mvvjax.selection.search.branch_and_bound import BranchAndBound

OBJECTIVES = ["energy", "utility"]
# These seeds have the radio with every key.
EVERY_KEY = range(0, 36, 3)
small = functools.cache(modem_cell)


@functools.cache
def best_of(seed, objective):
    """The utility and the energy, or None."""
    rows = brute_force(small(seed), objective)
    rows = rows[rows[:, 2] < (small(seed).server_budget_j if objective == "utility" else np.inf)]
    return max(rows[:, :2].tolist(), key=lambda row: (row[0] * (objective == "utility"), -row[1]), default=None)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", ["exact", slow("enumerate")])
def test_a_proof_is_that_of_brute_force(method, objective):
    left_out = 0
    for seed in range(30):
        found, best = mvvjax.solve(small(seed), objective, method), best_of(seed, objective)
        assert found.status == (Status.OPTIMAL if best else Status.INFEASIBLE)
        if best:
            assert_valid(small(seed), found)
            assert found.energy_j == pytest.approx(best[1], rel=3e-6)
            left_out += not found.y.any(axis=1).all()
    assert left_out > 5


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("tree", ["sets_first", "weakest_first", slow("in batches")])
def test_each_tree_proves_it_alone(tree, objective, monkeypatch):
    if tree == "in batches":
        tree = monkeypatch.setattr(partial, "BATCHED_FROM_USERS", 1) or "sets_first"
    for seed in range(30):
        search = search_of(small(seed), objective)
        tree == "sets_first" and search.seed()
        assert finished(getattr(search, tree)).is_proof
        assert search.best.energy_j == pytest.approx((best_of(seed, objective) or [0, np.inf])[1], rel=3e-6)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_no_node_of_weakest_first_overstates(objective, monkeypatch):
    pushed, push, checked = [], weakest_first.WeakestFirst._push, 0
    monkeypatch.setattr(weakest_first.WeakestFirst, "_push", lambda *given: pushed.append(given[1:]) or push(*given))
    for seed in range(12):
        blind = search_of(small(seed), objective)
        blind.evaluator.offer, tree = lambda _: None, blind.weakest_first
        ranks, pushed[:] = ranks_of(small(seed), objective, blind), []
        for _ in range(60):
            tree.is_finished or tree.step()
        for loss, energy_j, _, node, *_ in pushed:
            fixed = list(zip(tree._users, node.ways, strict=False))
            below = [rank for uses, rank in ranks.items() if all(uses[user] == way.views for user, way in fixed)]
            assert all((loss, energy_j * (1 - 1e-7)) <= rank for rank in below)
            checked += bool(fixed and below)
    assert checked > 100


def test_the_frontier_is_the_staircase_of_brute_force():
    begins_at_nothing = 0
    for seed in range(12):
        frontier, rows = mvvjax.frontier(small(seed)), brute_force(small(seed), "utility")
        assert frontier.proven
        for budget_j in rows[rows[:, 2] < np.inf, 2][::5] * (1 + 1e-5):
            best = rows[rows[:, 2] <= budget_j, 0].max()
            assert frontier.utility[frontier.server_j <= budget_j].max() == pytest.approx(best)
        begins_at_nothing += 0 in frontier.server_j
    assert begins_at_nothing


def test_a_frontier_whose_searches_are_all_cut_short_still_has_most_corners(monkeypatch):
    cells = [small(seed) for seed in range(12)]
    whole = list(map(mvvjax.frontier, cells))
    monkeypatch.setattr(BranchAndBound, "run", lambda *_: None)
    found = sum(
        np.isin(true.utility, mvvjax.frontier(cell).utility).sum() for cell, true in zip(cells, whole, strict=True)
    )
    assert found > 0.8 * sum(len(true.utility) for true in whole)


@pytest.mark.parametrize("objective", ["energy", slow("utility")])
@pytest.mark.parametrize("method", ["shortlist", slow("dc-plain"), slow("dc"), slow("own")])
def test_a_heuristic_s_answer_is_valid_and_its_bound_true(method, objective):
    hits = []
    for seed in (seed for seed in EVERY_KEY if best_of(seed, objective)):
        scenario, (utility, energy_j) = small(seed), best_of(seed, objective)
        own = lambda given: mvvjax.solve(given, objective).y  # noqa: E731
        found = mvvjax.solve(scenario, objective, own if method == "own" else method)
        assert_valid(scenario, found)
        assert found.lower_bound_j <= energy_j * (1 + 1e-7) if objective == "energy" else found.upper_bound >= utility
        hits.append(found.energy_j < 1.01 * energy_j if objective == "energy" else found.utility == utility)
    assert np.mean(hits) > 0.75


def test_the_baselines_choose_whom_to_leave_out():
    for seed in EVERY_KEY:
        scenario, rows = small(seed), brute_force(small(seed), "energy")[:, 1]
        receives = [all(len(views) < 2 for views in choice) for choice in every_selection(scenario, "energy")]
        assert mvvjax.solve(scenario, method="server").energy_j == pytest.approx(rows[receives].min(), rel=3e-6)
        least_j = brute_force(scenario, "energy", cameras_only=True)[:, 1].min()
        assert mvvjax.solve(scenario, method="user").energy_j == pytest.approx(least_j, rel=3e-6)


def test_a_view_that_nobody_requests_can_be_worth_sending_to_part_a_group():
    """The two users who synthesise never hear well together, so neither merging views nor Lemma 2 holds."""
    gains = np.tile([[1, 1e-3, 1], [1e-3, 1, 1]], (4, 1)) * 1e-10
    costs = {"server_synthesis_j": 0, "user_synthesis_j": 0, "rate_bps": 2e6, "group_rate": "worst-user"}
    scenario = cell([2.5, 2.5, 1], cameras=4, subdivisions=2, channel=Channel(gains), **costs)
    found = mvvjax.solve(scenario)
    assert found.energy_j == pytest.approx(brute_force(scenario, "energy")[:, 1].min(), rel=3e-6)
    assert sorted(found.y[:2].sum(axis=1)) == [1, 2] and found.y.sum(axis=0).max() == 1


@pytest.mark.parametrize("gain", [0, 1e-20, 1e-10, 1])
@pytest.mark.parametrize("method", ["exact", slow("shortlist"), slow("server"), slow("user"), slow("dc-plain")])
def test_a_user_of_cost_0_never_changes_the_energy(method, gain):
    two = modem_cell(3, users=2).replace(utility=None, unserved_utility=None, unserved_j=np.inf, user_synthesis_j=1e-6)
    channel = Channel(np.column_stack([two.channel.gains, np.full(8, gain)]))
    padded = mvvjax.solve(
        two.replace(channel=channel, requests=[*two.requests, 4], unserved_j=[np.inf, np.inf, 0]), method=method
    )
    expected = mvvjax.solve(two.replace(unserved_j=None), method=method if method in ("server", "user") else "exact")
    assert padded.ok and not padded.y[2].any() and padded.energy_j == pytest.approx(expected.energy_j, rel=3e-6)


def test_a_user_out_of_reach_voids_only_a_cell_that_must_serve_it():
    scenario = small(3).replace(channel=Channel(small(3).channel.gains * [1, 1e-9, 1]), unserved_j=None)
    refused = mvvjax.solve(scenario)
    assert refused.status == Status.INFEASIBLE and "user 2 " in refused.note and "energy.unserved_j" in refused.note
    assert mvvjax.solve(scenario.replace(unserved_j=1)).y.any(axis=1).tolist() == [True, False, True]
    note = mvvjax.solve(
        small(3).replace(requests=[1, 2, 3], unserved_j=None, max_spectral_efficiency=1.6, rate_bps=1e7),
        method="server",
    ).note
    assert "link.max_spectral_efficiency" in note and "1.6 bit/s/Hz" in note


def test_a_given_selection_may_leave_out_only_who_may_be():
    scenario = small(3).replace(requests=[1, 2, 3], unserved_j=[np.inf, 0.5, 0], unserved_utility=None)
    found = mvvjax.solve(scenario.replace(selection=[[1], [], [2.5, 3.5]]))
    assert_valid(scenario, found)
    assert found.y.sum(axis=1).tolist() == [1, 0, 2]
    with pytest.raises(mvvjax.InputError, match="user 1 needs one view or two.*energy.unserved_j"):
        scenario.replace(selection=[[], [2], [3]])
    with pytest.raises(mvvjax.InputError, match="user 2 needs one view or two"):
        mvvjax.solve(scenario.replace(selection=[[1], [], [3]]), "utility")


def test_a_user_who_is_better_off_left_out_is():
    scenario = small(3).replace(unserved_utility=[-np.inf, 100, -np.inf], server_budget_j=np.inf)
    found = mvvjax.solve(scenario, "utility")
    assert found.status == Status.OPTIMAL and found.utility == brute_force(scenario, "utility")[:, 0].max() > 170


@pytest.mark.slow
def test_a_traced_solve_is_the_plain_one_and_has_derivatives_in_the_new_keys(float64):
    scenario = small(3).replace(unserved_j=np.array([1, 1e-6, 1]))
    names = "unserved_j", "rate_bps", "on_air_w", "amplifier_efficiency", "max_spectral_efficiency"

    def energy_j(factors, method="shortlist"):
        changes = {name: getattr(scenario, name) * factor for name, factor in zip(names, factors, strict=True)}
        return mvvjax.solve(scenario.replace(**changes), method=method).energy_j

    value, slopes = jax.jit(jax.value_and_grad(energy_j))(np.ones(5))
    expected = [(energy_j(1 + row, "exact") - energy_j(1 - row, "exact")) / 2e-3 for row in 1e-3 * np.eye(5)]
    assert value == pytest.approx(energy_j(np.ones(5), "exact"), rel=1e-6) and slopes[0] == pytest.approx(1e-6)
    np.testing.assert_allclose(slopes, expected, atol=1e-4 * value)


@pytest.mark.quick
@pytest.mark.parametrize("relaxed", [mvvjax.soft_select, mvvjax.dc_unrolled])
def test_a_fractional_selection_has_no_worst_user(relaxed):
    with pytest.raises(mvvjax.InputError, match=f'link.group_rate: {relaxed.__name__} cannot work under "worst-user"'):
        relaxed(small(1))


def relaxed_j(scenario, given=None):
    """Problem 7 with no penalty by SCS, or its objective at a given y."""
    gains, offset = scenario.channel.gains, np.arange(7) - scenario.grid.index(scenario.requests)[:, None]
    unit_j, may_leave = 0.1 * scenario.noise_w / gains.mean(axis=0).min(), scenario.unserved_j < np.inf
    y, share, energy = (cp.Variable(shape, nonneg=True) for shape in ((3, 7), (8, 7), (8, 7)))
    own, left, right = (cp.sum(cp.multiply(side, y), axis=1) for side in (offset == 0, offset < 0, offset > 0))
    limits = [left == right, own + left <= 1, own + left >= ~may_leave, y <= (abs(offset) <= 2)]
    limits = [cp.sum(share, axis=1) <= 1, *(limits if given is None else [y == np.where(given > 1e-6, given, 0)])]
    for user, snr in enumerate(gains.T[..., None] / gains.mean(axis=0).min()):
        nats = -cp.sum(cp.rel_entr(share, share + cp.multiply(snr, energy)), axis=0) / 8
        limits.append(nats >= cp.multiply(scenario.rate_bps / 1e7 * np.log(2), y[user]))
    total_j = cp.sum(unit_j * energy + 0.1 * scenario.on_air_w * share) / 8 + 2 * scenario.user_synthesis_j @ left
    total_j += scenario.server_synthesis_j * scenario.grid.is_virtual @ cp.max(y, axis=0)
    total_j += np.where(may_leave, scenario.unserved_j, 0) @ (1 - own - left)
    return cp.Problem(cp.Minimize(total_j / unit_j), limits).solve("SCS", eps=1e-5) * unit_j


@pytest.mark.slow
def test_the_relaxations_solve_problem_7_with_power_on_the_air_and_users_left_out():
    one_stage = Solver(stages=1, stage_steps=2000, penalty_schedule=0, step_schedule=0.5, restarts=1)
    for scenario in (modem_cell(seed, radio=2) for seed in range(8)):
        looped, soft = mvvjax.dc_unrolled(scenario, solver=one_stage), mvvjax.soft_select(scenario, 1e-3)
        least_j = relaxed_j(scenario)
        assert [relaxed_j(scenario, y) for y in (looped.y[0], soft.y)] == pytest.approx([least_j] * 2, rel=0.02)
        assert looped.objective[0] == pytest.approx(least_j, rel=0.1)


def test_the_projection_with_a_share_left_out_is_the_nearest_point(float64):
    random, offset = np.random.default_rng(0), np.arange(5) - 2
    point, leaving = random.normal(0.3, 0.6, (40, 5)), random.normal(0.3, 0.6, (40, 1))
    has_own, has_sides, may_leave = np.array(list(itertools.product([False, True], repeat=3))[1:] * 6)[:40].T[..., None]
    windows = Windows(has_own & (offset == 0), has_sides & (offset < 0), has_sides & (offset > 0))
    found = jax.jit(project)(point, windows, np.ones_like(point), LeftOut(may_leave, leaving))
    sums = np.array([[*(offset <= 0), 1], [*(offset >= 0), 1]], float)
    for y, target, most in zip(found, np.hstack([point, leaving]), np.hstack([windows.any, may_leave]), strict=True):
        rows = sums[: 1 + most[0]]
        limits = {"bounds": [(0, 1.0 * each) for each in most], "options": {"ftol": 1e-14}}
        equal = {"type": "eq", "fun": lambda x, rows=rows: rows @ x - 1}
        nearest = minimize(lambda x, to=target: ((x - to) ** 2).sum(), most / 3, constraints=equal, **limits).x
        np.testing.assert_allclose(y, nearest[:5], atol=1e-5)


@pytest.mark.slow
def test_a_user_out_of_reach_does_not_slow_the_proof_of_the_others_utility():
    stadium = mvvjax.load(Path(__file__).parents[2] / "configs" / "stadium.toml", {"channel.samples": 16})
    search = search_of(stadium, "utility")
    search.run(search.evaluator.meter.after(5000))
    assert search.is_proof and search.best.uses[8] == ()


@pytest.mark.parametrize("method", ["exact", "server", "user"])
@pytest.mark.parametrize("limits", [{}, {"peak_power_w": 1.0}])
def test_a_group_that_never_hears_together_is_named(method, limits):
    scenario = cell([1, 1], channel=Channel(1e-10 * np.eye(2)), group_rate="worst-user", **limits)
    solution = mvvjax.solve(scenario, method=method)
    assert solution.status == Status.INFEASIBLE and "hear together in too few states" in solution.note
    assert mvvjax.solve(scenario.replace(group_rate="each-user"), method=method).ok


def test_an_outage_does_not_turn_an_overflow_into_a_refutation():
    channel = Channel(1e-10 * np.array([[1.0, 0.0], [1.0, 1.0]]))
    scenario = cell([1, 1], channel=channel, group_rate="worst-user", rate_bps=2e10)
    assert mvvjax.solve(scenario, method="exact").status == Status.OVERFLOW


def test_an_infinite_mcs_is_none_and_so_can_be_traced():
    scenario = cell([1, 2], max_spectral_efficiency=np.inf)
    assert scenario.max_spectral_efficiency is None
    assert jax.jit(lambda given: given.replace(slot_s=0.5).slot_s)(scenario) == 0.5


def test_shortlist_finds_a_set_that_ends_beyond_the_last_request():
    """View 4 has a low rate. A set that ends in it unused is cheaper on the path, and is not valid."""
    rates_bps = 1e6 * np.array([29, 9, 27, 25, 30, 10, 9])
    channel = Channel(np.random.default_rng(0).exponential(size=(8, 3)) * [1e-10, 1.6e-10, 3e-10])
    modem = {"group_rate": "worst-user", "max_spectral_efficiency": 8, "amplifier_efficiency": 0.25, "on_air_w": 0.1}
    costs = {"server_synthesis_j": 2e-2, "user_synthesis_j": 2e-4, "unserved_j": 0.5, "peak_power_w": 0.5}
    scenario = cell([2, 1, 3], cameras=4, subdivisions=2, rate_bps=rates_bps, channel=channel, **modem, **costs)
    solution = mvvjax.solve(scenario, method="shortlist")
    assert solution.energy_j == pytest.approx(brute_force(scenario, "energy")[:, 1].min(), rel=1e-5)
    assert 4 in solution.sent_views
