"""`unicast` and `equal-time`, against a conic solver and against every set of users that they could serve."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from support import (
    MODEM,
    assert_meets_rates,
    assert_valid,
    cell,
    indices,
    link_arguments,
    modem_cell,
    slow,
    unserved_of,
    utility_of,
)

import mvvjax
from mvvjax import InputError, Status
from mvvjax.selection.search import admission

BASELINES = ("unicast", "equal-time")


def conic_transmit_j(scenario, method):
    """With everybody served. Energies are in units of the noise over the weakest mean gain."""
    link, wanted = link_arguments(scenario), indices(scenario)
    gains, odds = scenario.channel.gains, scenario.channel.probabilities
    streams = [[user] for user in range(len(wanted))]
    if method == "equal-time":
        streams = [np.flatnonzero(wanted == view) for view in set(wanted)]
    unit_w = link["noise_w"] / gains.mean(axis=0).min()
    share, energy = (cp.Variable((len(odds), len(streams)), nonneg=True) for _ in range(2))
    rules = [share == 1 / len(streams) if method == "equal-time" else cp.sum(share, axis=1) <= 1]
    rules += [energy <= share * scenario.peak_power_w / unit_w] if scenario.peak_power_w else []
    for place, users in enumerate(streams):
        t, e, own = share[:, place], energy[:, place], gains[:, users] * unit_w / link["noise_w"]
        rate_bps = np.broadcast_to(scenario.rate_bps, scenario.grid.size)[wanted[users[0]]]
        for gain in [own.min(axis=1)] if scenario.group_rate == "worst-user" else own.T:
            nats = -cp.rel_entr(t, t + cp.multiply(gain, e))
            if scenario.max_spectral_efficiency:
                nats = cp.minimum(nats, t * np.log(2) * scenario.max_spectral_efficiency)
            rules.append(odds @ nats >= np.log(2) * rate_bps / link["bandwidth_hz"])
    drawn = energy / (scenario.amplifier_efficiency or 1) + share * (scenario.on_air_w or 0) / unit_w
    return cp.Problem(cp.Minimize(cp.sum(odds @ drawn)), rules).solve(cp.CLARABEL) * unit_w * link["slot_s"]


def assert_sendable(scenario, solution):
    if solution.method == "equal-time":
        sent = solution.y.any(axis=0)
        assert (solution.time_s == sent * scenario.slot_s / max(sent.sum(), 1)).all()
        return assert_valid(scenario, solution)
    rates_bps = np.broadcast_to(scenario.rate_bps, scenario.grid.size)[indices(scenario)]
    link = link_arguments(scenario) | {"rate_bps": rates_bps} | {name: getattr(scenario, name) for name in MODEM}
    streams = mvvjax.Allocation(0, solution.user_time_s, solution.user_power_w, solution.transmit_j, 0, 0, 0)
    assert_meets_rates(np.diag(solution.y.sum(axis=1)), solution.gains, solution.probabilities, streams, **link)
    np.testing.assert_allclose(solution.time_s, solution.user_time_s @ solution.y, atol=1e-15)
    np.testing.assert_allclose(solution.radiated_j, (streams.time_s * streams.power_w).mean(axis=0).sum())
    return None


def all_served(seed):
    """Two of its users ask for one virtual view."""
    return modem_cell(seed).replace(requests=[1.5, 1.5, 3], unserved_j=None, unserved_utility=None)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("method", BASELINES)
@pytest.mark.parametrize("seed", range(9))
def test_each_has_the_best_powers_for_its_rule(method, seed):
    scenario = all_served(seed)
    solution, least_j = mvvjax.solve(scenario, method=method), conic_transmit_j(scenario, method)
    assert solution.status == (Status.OPTIMAL if least_j < np.inf else Status.INFEASIBLE)
    assert solution.energy_j == pytest.approx(least_j + scenario.server_synthesis_j, rel=1e-5)
    assert solution.time_s.shape == (8, 7)
    if solution.ok:
        assert_sendable(scenario, solution)
    else:
        assert "block" in solution.note and "would do" not in solution.note


def ranks_of_subsets(scenario, objective, method):
    may, unserved_j, _ = unserved_of(scenario, objective)
    for served in itertools.product(*([True, False] if each else [True] for each in may)):
        served, server_j = np.array(served), 0
        if served.any():
            part = {"requests": scenario.requests[served], "channel": mvvjax.Channel(scenario.channel.gains[:, served])}
            nothing = dict.fromkeys(("unserved_j", "unserved_utility", "utility"))
            server_j = mvvjax.solve(scenario.replace(**part, **nothing, user_synthesis_j=0), method=method).energy_j
        choice = [[view] * each for view, each in zip(indices(scenario), served.tolist(), strict=True)]
        if objective == "energy":
            yield server_j + unserved_j @ ~served
        elif server_j <= scenario.server_budget_j:
            yield -utility_of(scenario, choice)


@pytest.mark.parametrize("method", BASELINES)
@pytest.mark.parametrize("objective", ["energy", "utility"])
@pytest.mark.parametrize("seeds", [range(12), slow(range(12, 120))])
def test_they_serve_the_best_set_of_users(method, objective, seeds):
    left_out = 0
    for scenario in (modem_cell(seed, users=4) for seed in seeds):
        solution, best = (
            mvvjax.solve(scenario, objective, method),
            min(ranks_of_subsets(scenario, objective, method), default=np.inf),
        )
        assert solution.status == (Status.OPTIMAL if best < np.inf else Status.INFEASIBLE)
        if solution.ok:
            assert (solution.energy_j if objective == "energy" else -solution.utility) == pytest.approx(best, rel=1e-5)
            assert_sendable(scenario, solution)
            left_out += bool(solution.unserved_users)
    assert left_out >= 2


@pytest.mark.parametrize("method", BASELINES)
def test_a_search_that_runs_out_of_work_keeps_a_true_bound(method, monkeypatch):
    scenario = modem_cell(1, users=6).replace(unserved_j=0.01)
    best = mvvjax.solve(scenario, method=method)
    monkeypatch.setattr(admission, "_MOST_SETS", 3)
    cut = mvvjax.solve(scenario, method=method)
    assert (best.status, cut.status, cut.stopped_by) == (Status.OPTIMAL, Status.FEASIBLE, "work")
    assert cut.lower_bound_j <= best.energy_j <= cut.energy_j


@pytest.mark.parametrize("method", BASELINES)
def test_their_plans_are_reported_and_stored_but_not_scheduled(method, tmp_path):
    scenario = all_served(1)
    solution = mvvjax.solve(scenario, method=method)
    mvvjax.save_result(tmp_path / "plan.npz", solution, scenario)
    stored = mvvjax.load_result(tmp_path / "plan.npz")
    assert stored.on_air == solution.on_air
    streams = (2, 1) if method == "unicast" else (1, 1)
    airtimes = solution.time_s.mean(axis=0)[[1, 4]] / scenario.slot_s
    least = streams * np.broadcast_to(scenario.rate_bps, 7)[[1, 4]] / airtimes / scenario.bandwidth_hz
    assert all(own["mean_bps_per_hz"] >= each * (1 - 1e-9) for own, each in zip(stored.on_air, least, strict=True))
    assert f"by method {method} (each" in mvvjax.report(scenario, stored, baselines=False)
    with pytest.raises(InputError, match="time and power of its own"):
        mvvjax.replay(scenario, stored)


@pytest.mark.parametrize("method", BASELINES)
def test_a_cell_whose_required_users_do_not_fit_is_refuted_at_once(method):
    scenario = cell([1, 3, *[2] * 10], channel=mvvjax.Channel(np.full((1, 12), 1e-10)), peak_power_w=2e-3)
    solution = mvvjax.solve(scenario.replace(unserved_j=[np.inf] * 2 + [1] * 10), method=method)
    assert solution.status == Status.INFEASIBLE and solution.work.allocations == 1


def test_a_function_that_is_called_unicast_is_not_taken_for_ours():
    def unicast(scenario):
        return np.eye(7)[indices(scenario)]

    scenario = all_served(1)
    solution = mvvjax.solve(scenario, method=unicast)
    assert "by method unicast\n" in mvvjax.report(scenario, solution, baselines=False)
    assert len(mvvjax.Scheduler.from_solution(scenario, solution).pairs) == 3
