"""What a solve says when it has no answer, and what it has in hand when it is cut short."""

import csv
from pathlib import Path

import jax
import numpy as np
import pytest
from support import cell, crowd, tiny_cell
from sweep_samples import write_sweep

import mvvjax
from mvvjax import InputError, Solver, Status
from mvvjax.selection.evaluate.evaluator import Evaluator


def street(loss_db, **changes):
    users = len(loss_db)
    gains = np.random.RandomState(0).exponential(size=(16, users)) * 10 ** (-np.array(loss_db) / 10)
    link = {"rate_bps": 1e7, "bandwidth_hz": 1e8, "noise_w": 6.3e-12, "channel": mvvjax.Channel(gains)}
    costs = {"server_synthesis_j": 1e-2, "user_synthesis_j": 1e-2, "server_budget_j": 10.0}
    return cell(1 + np.arange(users) * 7 % 45 / 4, 100.0, cameras=12, subdivisions=4, **link | costs | changes)


def last_user_gets(share, users):
    """The peak is the only power, since the last user's gain is the same in every state."""
    gains = np.c_[np.full((1, users - 1), 1e-6), 1e-12]
    peak_w = (2 ** (share * 18.59e6 / 1e7) - 1) * 4.14e-14 / 1e-12
    return cell([1.4] * (users - 1) + [2.6], cameras=3, channel=mvvjax.Channel(gains), peak_power_w=peak_w)


@pytest.mark.parametrize("objective", ["energy", "utility"])
@pytest.mark.parametrize("method", ["auto", "exact", "user"])
def test_a_user_out_of_reach_needs_no_search(method, objective):
    found = mvvjax.solve(last_user_gets(0.9305, 8), objective, method)
    assert found.status == Status.INFEASIBLE and "user 8 would get 93% of the rate" in found.note
    assert found.work == (0, 0, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["enumerate", "dc", "dc-plain", "shortlist", "server", lambda _: np.eye(11)[[2, 2, 8]]]
)
def test_every_method_names_a_user_out_of_reach(method):
    found = mvvjax.solve(last_user_gets(0.999, 3), method=method)
    assert found.status == Status.INFEASIBLE and "user 3 " in found.note and "W would do" in found.note
    assert found.work.allocations > 5  # those that found what would do


def test_a_user_just_within_reach_is_served():
    assert mvvjax.solve(last_user_gets(1.001, 1)).status == Status.OPTIMAL


def test_a_search_cut_short_under_a_peak_has_found_nothing(monkeypatch):
    monkeypatch.setattr(Evaluator, "evaluate", lambda *_: None)
    assert mvvjax.solve(crowd(8, peak_power_w=1.0), solver=Solver(time_limit_s=0)).status == Status.NOT_FOUND


def test_the_first_answer_is_no_worse_than_sending_every_request():
    scenario = street(np.linspace(70, 115, 12), peak_power_w=25.0)
    baseline_j = mvvjax.solve(scenario, method="server").energy_j
    assert mvvjax.solve(scenario, solver=Solver(time_limit_s=0)).energy_j <= baseline_j * (1 + 1e-5)


def test_a_selection_for_utility_may_lie_beyond_the_distance_for_energy():
    scenario = cell([1, 2.6, 3.4, 5], server_budget_j=2e-3)
    best = mvvjax.solve(scenario, "utility")
    kept = scenario.replace(selection=best.y)
    assert best.max_distance.max() > 1 and mvvjax.solve(kept, "utility").utility == best.utility
    for refused in (lambda: mvvjax.solve(kept), lambda: kept.replace(server_budget_j=None)):
        with pytest.raises(InputError, match="user 2 cannot make view 2.6 .* within max_distance"):
            refused()
    assert jax.jit(lambda y: mvvjax.solve(scenario.replace(selection=y)))(best.y).status == Status.INVALID_INPUT


def test_a_sweep_does_not_search_for_the_figure_of_a_note(tmp_path):
    overrides = {"sweep.methods": ["exact"], "sweep.vary": {}, "channel.path_loss_db": 110, "link.peak_power_w": 1e-3}
    assert "would do" in mvvjax.solve(last_user_gets(0.5, 2)).note
    mvvjax.sweep(write_sweep(tmp_path), tmp_path / "out", overrides=overrides | {"sweep.draws": 2})
    with (tmp_path / "out" / "results.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == ["INFEASIBLE"] * 2
    assert all("users 1, 2, 3" in row["note"] and "would do" not in row["note"] for row in rows)


@pytest.mark.parametrize("peak_power_w", [1e-3, 2e-3])
def test_an_infinite_bound_raises_no_warning(peak_power_w):
    scenario = cell([1.2, 2.2, 3.8], [90, 95, 100], peak_power_w=peak_power_w)
    requested = np.eye(21)[[1, 6, 14]]
    assert mvvjax.solve(scenario, method=lambda _: requested).status == Status.INFEASIBLE


def test_a_solution_says_why_it_stopped_and_its_file_keeps_that(tmp_path):
    scenario = cell([1.2, 2.2, 2.8, 3.6, 4.4], [100, 108, 103, 109, 101])
    proven, cut = (mvvjax.solve(scenario, solver=Solver(time_limit_s=limit_s)) for limit_s in (None, 0))
    own = mvvjax.solve(scenario, method=lambda _: np.eye(21)[[1, 6, 9, 13, 17]])
    refuted = mvvjax.solve(scenario.replace(server_budget_j=1e-9), "utility")
    assert [each.stopped_by for each in (proven, cut, own, refuted)] == ["proof", "clock", "work", "proof"]
    assert jax.tree.map(lambda *leaves: np.stack(leaves), proven, cut).stopped_by.tolist() == ["proof", "clock"]
    mvvjax.save_result(tmp_path / "cut.npz", cut, scenario)
    assert mvvjax.load_result(tmp_path / "cut.npz").stopped_by == "clock"
    assert "Stopped by the clock" in mvvjax.report(scenario, cut, baselines=False)
    assert mvvjax.load_result(Path(__file__).parents[1] / "data" / "result-v1.npz").stopped_by is None


def test_a_peak_that_rules_out_more_views_does_not_end_the_search_early():
    found = mvvjax.solve(tiny_cell(6).replace(peak_power_w=0.3), "utility", "user")
    assert found.status == Status.OPTIMAL and found.utility == found.upper_bound == 8.5
