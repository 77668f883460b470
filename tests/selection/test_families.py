"""Each tree, each of its inner nodes, and `shortlist`, against brute force on every family of cells."""

import functools
import math

import numpy as np
import pytest
from benchmarks.families import FAMILIES, least_load, objective_of, tight_budget_cell, tight_peak_cell
from benchmarks.street import street_cell
from support import assert_valid, brute_force, every_selection, tiny_cell

import mvvjax
from mvvjax import Status
from mvvjax.jaxtools import clock
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.menus.ways import matrix_of
from mvvjax.selection.problem import problem_of
from mvvjax.selection.search import full_power, weakest_first
from mvvjax.selection.search.branch_and_bound import BranchAndBound
from mvvjax.selection.work import WorkMeter

EVERY_FAMILY = [(family, seed) for family in FAMILIES for seed in range(2)]


@functools.cache
def small(family, seed):
    """Three users of five views, in eight states."""
    if family == "Unequal costs":
        return tiny_cell(seed)
    if family == "Huge energies":
        scenario = small("Within 30 dB", seed).replace(rate_bps=5e8)
        return scenario.replace(server_budget_j=0.7 * mvvjax.solve(scenario, method="server").energy_j)
    scenario = FAMILIES[family](seed, 3, 8, 2)
    return scenario.replace(server_synthesis_j=scenario.server_synthesis_j / (1 + 99 * (seed % 2)))


def search_of(scenario, objective):
    return BranchAndBound(Evaluator(problem_of(scenario, objective), WorkMeter()))


def finished(tree):
    while not tree.is_finished:
        tree.step()
    return tree


def ranks_of(scenario, objective, search):
    """Of every valid selection, by brute force."""
    budget_j = scenario.server_budget_j if objective == "utility" else np.inf
    rows = zip(every_selection(scenario, objective), brute_force(scenario, objective), strict=True)
    return {
        uses: (search.evaluator.ways.costs(list(uses)).loss, energy_j)
        for uses, (_, energy_j, server_j) in rows
        if server_j <= budget_j and server_j < np.inf
    }


def cases():
    yield from (("Huge energies", seed, "utility") for seed in range(4))
    yield from ((family, seed, "utility" if family == "Tight budget" else "energy") for family, seed in EVERY_FAMILY)
    yield from (("Unequal costs", seed, objective) for seed in range(0, 16, 2) for objective in ("energy", "utility"))


@pytest.mark.parametrize(("family", "seed", "objective"), list(cases()))
def test_weakest_first_alone_proves_the_optimum_and_no_node_overstates(family, seed, objective, monkeypatch):
    scenario, pushed, push = small(family, seed), [], weakest_first.WeakestFirst._push
    monkeypatch.setattr(weakest_first.WeakestFirst, "_push", lambda *given: pushed.append(given[1:]) or push(*given))
    search, blind = search_of(scenario, objective), search_of(scenario, objective)
    ranks = ranks_of(scenario, objective, search)
    assert finished(search.weakest_first).is_proof
    assert search.best.rank == pytest.approx(min(ranks.values(), default=(math.inf, math.inf)), rel=3e-6)

    # With no answer to prune by, it reaches the nodes that a good one hides.
    blind.evaluator.offer = lambda _: None
    for _ in range(80):
        blind.weakest_first.is_finished or blind.weakest_first.step()
    order = np.argsort(search.evaluator.lower_bounds.weakness, kind="stable")[::-1]
    nodes = [(loss, energy_j, rest[0]) for loss, energy_j, _, *rest in pushed if hasattr(rest[0], "ways")]
    assert any(node.ways for *_, node in nodes) or not ranks
    for loss, energy_j, node in nodes:
        fixed = list(zip(order, node.ways, strict=False))
        below = [rank for uses, rank in ranks.items() if all(uses[user] == way.views for user, way in fixed)]
        assert all((loss, energy_j * (1 - 1e-7)) <= rank for rank in below)


@pytest.mark.parametrize(("family", "seed"), EVERY_FAMILY)
def test_auto_and_shortlist_agree_with_brute_force(family, seed):
    scenario = small(family, seed)
    objective = objective_of(scenario)
    search = search_of(scenario, objective)
    ranks = ranks_of(scenario, objective, search)
    best, quick = (mvvjax.solve(scenario, objective, method) for method in ("auto", "shortlist"))
    assert best.status == (Status.OPTIMAL if ranks else Status.INFEASIBLE) and quick.ok == bool(ranks)
    assert bool(ranks) == (family != "Peak too low")
    if ranks:
        uses = min(ranks, key=ranks.get)
        utility = search.evaluator.problem.menus.total_utility(matrix_of(uses, scenario.grid.size))
        assert_valid(scenario, best)
        assert_valid(scenario, quick)
        assert best.energy_j == pytest.approx(ranks[uses][1], rel=3e-6)
        if objective == "energy":
            assert quick.lower_bound_j <= ranks[uses][1] * (1 + 1e-8) and quick.energy_j < 1.02 * best.energy_j
        else:
            assert best.utility == pytest.approx(utility) and quick.upper_bound >= utility - 1e-9


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("spare", [0.01, -0.01])
def test_the_program_at_full_power_decides_as_brute_force_does(seed, spare):
    scenario = tight_peak_cell(seed, 3, 8, 2, spare)
    search = search_of(scenario, "energy")
    tree = finished(full_power.FullPower(search.evaluator, search.paths.views))
    is_feasible = brute_force(scenario, "energy")[:, 1].min() < np.inf
    assert is_feasible == (spare > 0) == (search.best.uses is not None) != tree.is_proof


def test_the_program_at_full_power_heeds_the_clock_and_then_proves_nothing():
    scenario = street_cell(0, 30, 512).replace(peak_power_w=1e3, rate_bps=5e7)
    search = search_of(scenario, "energy")
    tree = full_power.FullPower(search.evaluator, search.paths.views)
    with pytest.raises(clock.TimeUp), clock.until(clock.Deadline(0)):
        tree.step()
    assert tree.is_finished and not tree.is_proof


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spare", [0.1, -0.05])
def test_twenty_users_under_a_tight_peak_are_decided_with_little_work(seed, spare):
    scenario = tight_peak_cell(seed, 20, 6, 3, spare)
    search = search_of(scenario, "energy")
    has_had_enough = search.evaluator.meter.after(300)
    search.run(lambda: search.best.uses is not None or has_had_enough())
    assert least_load(scenario) == pytest.approx(1 / (1 + spare), rel=1e-3)
    assert search.best.uses is not None if spare > 0 else search.bound[1] == np.inf


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_ten_street_users_are_proven_with_little_work(seed):
    scenario = street_cell(seed, 10)
    best, quick = mvvjax.solve(scenario), mvvjax.solve(scenario, method="shortlist")
    assert best.status == Status.OPTIMAL and best.work.allocations < 100
    assert 0.55 * best.energy_j < quick.lower_bound_j < best.energy_j and quick.energy_j < 1.05 * best.energy_j
    assert all(mvvjax.solve(scenario, method=method).status == Status.OPTIMAL for method in ("user", "dc"))


@pytest.mark.slow
def test_a_budget_just_too_low_is_refuted_and_the_frontier_ends_there():
    scenario = tight_budget_cell(1, 6, 32, 4, spare=-0.01)
    assert mvvjax.solve(scenario, "utility").status == Status.INFEASIBLE
    frontier = mvvjax.frontier(scenario)
    assert frontier.proven and frontier.server_j[0] == pytest.approx(scenario.server_budget_j / 0.99, rel=1e-5)


def test_a_covering_program_that_is_too_large_is_left_out(monkeypatch):
    scenario = small("Street", 0)
    monkeypatch.setattr(weakest_first, "_MOST_ENTRIES", 0)
    search = search_of(scenario, "energy")
    assert search.weakest_first.is_finished and not search.is_finished
    search.run(lambda: False)
    assert search.is_proof and search.best.energy_j == pytest.approx(
        brute_force(scenario, "energy")[:, 1].min(), rel=3e-6
    )
