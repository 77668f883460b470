"""The parts of the search that only large cells reach, against brute force on small ones."""

import itertools

import numpy as np
import pytest
from support import LINK, assert_valid, brute_force, cell, crowd, tiny_cell

import mvvjax
from mvvjax import Status
from mvvjax.selection.bounds.groups import group_lowers_j
from mvvjax.selection.evaluate import partial
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.problem import problem_of
from mvvjax.selection.search import local_search
from mvvjax.selection.search.assignment import Assignment
from mvvjax.selection.search.branch_and_bound import BranchAndBound
from mvvjax.selection.work import WorkMeter


def searched(scenario, objective="energy"):
    """By the sets-first tree alone."""
    search = BranchAndBound(Evaluator(problem_of(scenario, objective), WorkMeter()))
    search.seed()
    while not search.is_finished:
        search.sets_first.step()
    return search


@pytest.mark.parametrize("seed", range(40))
def test_with_bounds_in_batches_the_search_finds_the_optimum_of_brute_force(seed, monkeypatch):
    monkeypatch.setattr(partial, "BATCHED_FROM_USERS", 1)
    scenario = tiny_cell(seed)
    search, optimum_j = searched(scenario), brute_force(scenario, "energy")[:, 1].min()
    assert optimum_j * (1 - 3e-6) <= search.bound[1] <= optimum_j <= search.best.energy_j * (1 + 1e-8)
    rows, search = brute_force(scenario, "utility"), searched(scenario, "utility")
    utility = rows[rows[:, 2] <= scenario.server_budget_j, 0].max(initial=0)
    assert [
        search.evaluator.ways.losses.utility_at(loss) for loss in (search.best.loss, search.bound[0])
    ] == pytest.approx([utility] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_twenty_users_have_one_optimum_however_few_pairs_the_bounds_have_room_for(seed, monkeypatch):
    scenario = crowd(20, 16, seed)
    solution = mvvjax.solve(scenario, method="exact")
    assert_valid(scenario, solution)
    monkeypatch.setattr(partial, "_PAIRS_PER_ROOT", 1)
    cramped = searched(scenario)
    monkeypatch.setattr(partial, "BATCHED_FROM_USERS", 99)
    assert solution.status == Status.OPTIMAL
    assert [cramped.best.energy_j, searched(scenario).best.energy_j] == pytest.approx([solution.energy_j] * 2, rel=3e-6)


@pytest.mark.slow
def test_users_who_move_no_bound_are_not_branched_on(monkeypatch):
    weak = crowd(20, 16, 1, user_synthesis_j=2e-4)
    copies = np.repeat(np.flatnonzero(mvvjax.solve(weak).y.sum(axis=1) == 2), 2)
    gains = np.c_[weak.channel.gains, np.full((16, len(copies)), 1e-6)]
    synthesis_j = np.r_[np.full(20, 2e-4), np.zeros(len(copies))]
    more = weak.replace(
        requests=np.r_[weak.requests, weak.requests[copies]],
        channel=mvvjax.Channel(gains),
        user_synthesis_j=synthesis_j,
    )
    split_on, users = Assignment.split_on, []
    monkeypatch.setattr(
        Assignment, "split_on", lambda node, user, **how: users.append(user) or split_on(node, user, **how)
    )
    # Each of the strong users has several choices that cost the same, which would make millions of splits.
    assert searched(more).is_finished and len(copies) >= 20 and 0 < len(users) < 300


@pytest.mark.parametrize("seed", range(3))
def test_a_group_s_bound_is_under_every_choice_of_who_opts_out(seed):
    random = np.random.default_rng(seed)
    gains = random.exponential(size=(64, 6)) * np.sort(10 ** -random.uniform(9, 9.4, 6))
    scenario, opt_out_j = (
        cell([1]).replace(requests=[1] * 6, channel=mvvjax.Channel(gains)),
        random.uniform(1, 3, 6) * 1e-4,
    )

    # With several such views time is dear, and one user alone would gain much by waiting for its best states.
    bounds, views = Evaluator(problem_of(scenario, "energy"), WorkMeter()).lower_bounds, 5
    gain_per_j = gains.T / (LINK["noise_w"] * LINK["slot_s"])
    lowers_j = group_lowers_j(bounds, gain_per_j, scenario.channel.probabilities, 5 * opt_out_j, 5e-3)
    totals_j = []
    for joins in map(np.array, list(itertools.product([0, 1], repeat=6))[1:]):
        transmit_j = mvvjax.allocate(np.outer(joins, np.ones(views)), gains, np.full(64, 1 / 64), **LINK).transmit_j
        totals_j.append(transmit_j + views * 5 * opt_out_j @ (1 - joins))
    singly_j = bounds.per_view_j(np.zeros(6, int), 5 * opt_out_j)[0]
    assert (views * singly_j - bounds.prices_j).max() < (views * lowers_j - bounds.prices_j).max() <= min(totals_j)


@pytest.mark.slow
def test_the_groups_bounds_leave_the_optimum_as_it_is(monkeypatch):
    scenario = crowd(40, 64).replace(cameras=3, subdivisions=2, requests=1 + np.arange(40) % 5 / 2, rate_bps=4e7)
    with_groups = mvvjax.solve(scenario, method="exact")
    assert with_groups.status == Status.OPTIMAL
    assert with_groups.energy_j == pytest.approx(searched(scenario).best.energy_j, rel=3e-6)


def test_a_node_that_fails_stays_in_the_bound_when_the_search_goes_on(monkeypatch):
    scenario = crowd(10, 64)
    search = BranchAndBound(Evaluator(problem_of(scenario, "energy"), WorkMeter()))
    search.seed()
    tree = search.sets_first
    before = tree.bound
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(search.paths, "onward", lambda *_: 1 / 0)
        tree.step()
    while not tree.is_finished:
        tree.step()
    assert tree.bound == before and before[1] < 0.99 * search.best.energy_j and not tree.is_proof


def test_the_local_search_ends_where_no_neighbour_is_better():
    scenario = cell([1.2, 2.2, 2.8, 3.6, 4.4], [100, 108, 103, 109, 101])
    tree = BranchAndBound(Evaluator(problem_of(scenario, "energy"), WorkMeter()))
    tree.evaluator.evaluate([(0, 5), (5, 10), (5, 10), (10, 15), (15, 20)])
    start = tree.best
    local_search.descend(tree)
    assert tree.best.energy_j < 0.8 * start.energy_j
    for uses in local_search._neighbours(tree, tree.best.uses):
        near = mvvjax.solve(scenario.replace(selection=[[1 + view / 5 for view in views] for views in uses]))
        assert near.energy_j >= tree.best.energy_j * (1 - 2e-6)
