"""Under a peak power some selections are infeasible. Every method against brute force."""

import re

import jax
import numpy as np
import pytest
from support import assert_valid, brute_force, cell, crowd, tiny_cell

import mvvjax
from mvvjax import Status
from mvvjax.io.result_file import check_result_matches


def capped(seed):
    """The peak lies around the mean power of the best selection without one. Synthesis is dear, so that it matters."""
    scenario = tiny_cell(seed).replace(snr_gap_db=seed % 3)
    scenario = scenario.replace(user_weight=20.0 ** (seed % 3), server_budget_j=3 * scenario.server_budget_j)
    mean_w = mvvjax.solve(scenario, method="exact").transmit_j / scenario.slot_s
    return scenario.replace(peak_power_w=mean_w * [0.3, 0.7, 1.05, 1.2][seed // 2 % 4])


def named_peak_w(solution):
    return float(re.match(r"link.peak_power_w blocks: it is \S+ W, and (\S+) W would do.", solution.note)[1])


@pytest.mark.parametrize("seed", range(24))
def test_least_energy_against_brute_force(seed):
    scenario = capped(seed)
    best_j = brute_force(scenario, "energy")[:, 1].min()
    # The even seeds share a grid, which the compiled methods are built for.
    for method in ("exact", "enumerate", "dc", "shortlist", "dc-plain")[: 1 if seed % 2 else None]:
        solution = mvvjax.solve(scenario, method=method)
        assert solution.lower_bound_j <= best_j * (1 + 1e-9)
        if best_j == np.inf:
            assert (
                solution.status in (Status.INFEASIBLE, Status.NOT_FOUND)[: 1 if method in ("exact", "enumerate") else 2]
            )
        elif solution.ok or method != "dc-plain":
            assert_valid(scenario, solution)
            assert method in ("shortlist", "dc-plain") or solution.energy_j == pytest.approx(best_j, rel=1e-5)
        else:
            assert solution.status == Status.NOT_FOUND
    if best_j == np.inf:
        enough_w = named_peak_w(mvvjax.solve(scenario, method="exact"))
        assert mvvjax.solve(scenario.replace(peak_power_w=enough_w), method="exact").ok
        assert not mvvjax.solve(scenario.replace(peak_power_w=0.99 * enough_w), method="exact").ok


@pytest.mark.parametrize("seed", range(12))
def test_most_utility_and_the_frontier_against_brute_force(seed):
    scenario = capped(seed)
    rows = brute_force(scenario, "utility")
    feasible = rows[np.isfinite(rows[:, 2])]
    frontier = mvvjax.frontier(scenario)
    assert frontier.proven and (len(frontier.utility) > 0) == (len(feasible) > 0)
    for budget_j, utility in zip(frontier.server_j, frontier.utility, strict=True):
        assert feasible[feasible[:, 2] <= budget_j * (1 + 1e-6), 0].max() == pytest.approx(utility)
    best = feasible[feasible[:, 2] <= scenario.server_budget_j, 0].max(initial=0)
    for method in ("exact", "dc", "shortlist", "dc-plain")[: 1 if seed % 2 else None]:
        solution = mvvjax.solve(scenario, "utility", method)
        assert solution.utility <= best + 1e-9 <= solution.upper_bound + 2e-9
        assert method not in ("exact", "dc") or solution.utility == pytest.approx(best)
        assert solution.status != Status.INFEASIBLE or not best
        if solution.ok:
            assert_valid(scenario, solution)


@pytest.mark.slow
def test_restarts_end_far_enough_apart_to_find_what_the_peak_allows():
    """Counted over seeds, since a float32's rounding, and so the processor, can decide any one run."""
    found = 0
    for thirds, loss_db, peak_w in [
        ([8, 11, 6, 12], [95, 99, 103, 100], 0.027),
        ([5, 9, 7, 3], [103, 107, 100, 103], 0.061),
        ([3, 9, 5, 7], [99, 97, 101, 100], 0.026),
    ]:
        scenario = cell(np.array(thirds) / 3, np.array(loss_db), cameras=4, subdivisions=3, peak_power_w=peak_w)
        best_j = brute_force(scenario, "energy")[:, 1].min()
        for seed in range(20):
            solution = mvvjax.solve(scenario, method="dc-plain", solver=mvvjax.Solver(seed=seed))
            found += solution.energy_j < best_j * (1 + 1e-5)
    assert found >= 40


BLOCKED = cell([1.4, 2, 2.6], cameras=3, user_weight=1000.0)


@pytest.mark.slow
def test_one_selection_s_infeasibility_is_proof_only_for_a_method_that_has_no_other():
    scenario = BLOCKED.replace(peak_power_w=0.5 * mvvjax.solve(BLOCKED, method="server").transmit_j / 0.1)
    server, own = (mvvjax.solve(scenario, method=each) for each in ("server", lambda _: np.eye(11)[[2, 5, 8]]))
    assert (server.status, own.status) == (Status.INFEASIBLE, Status.NOT_FOUND) and "peak_power_w" in own.note
    enough_w = named_peak_w(server)
    assert [
        mvvjax.solve(scenario.replace(peak_power_w=enough_w * each), method="server").ok for each in (1, 0.997)
    ] == [True, False]
    peaks_w = np.array([1e-4, 1], np.float32) * np.float32(scenario.peak_power_w)
    traced = jax.vmap(lambda peak_w: mvvjax.solve(scenario.replace(peak_power_w=peak_w), method="shortlist"))(peaks_w)
    assert traced.status[0] == Status.INFEASIBLE
    assert float(traced.energy_j[1]) == pytest.approx(mvvjax.solve(scenario).energy_j, rel=1e-4)


@pytest.mark.slow
def test_batched_bounds_find_the_same_optimum(monkeypatch):
    scenario = crowd(18, 16)
    scenario = scenario.replace(peak_power_w=0.6 * mvvjax.solve(scenario).transmit_j / 0.1)
    batched = mvvjax.solve(scenario, method="exact")
    assert_valid(scenario, batched)
    monkeypatch.setattr("mvvjax.selection.evaluate.partial.BATCHED_FROM_USERS", 100)
    assert batched.status == Status.OPTIMAL
    assert batched.energy_j == pytest.approx(mvvjax.solve(scenario, method="exact").energy_j, rel=1e-5)


@pytest.mark.slow
def test_the_soft_selection_moves_with_the_peak(float64):
    def sharing(peak_w):
        return mvvjax.soft_select(BLOCKED.replace(user_weight=2.0, peak_power_w=peak_w), 0.1).y.sum()

    assert abs(sharing(0.008) - sharing(np.inf)) > 1e-3
    assert float(jax.grad(sharing)(0.008)) == pytest.approx((sharing(0.0080001) - sharing(0.0079999)) / 2e-7, rel=1e-3)


def test_a_result_file_knows_its_radio(tmp_path):
    scenario, path = BLOCKED.replace(peak_power_w=1.0, snr_gap_db=2), tmp_path / "result.npz"
    mvvjax.save_result(path, mvvjax.solve(scenario, method="server"), scenario)
    check_result_matches(path, scenario)
    for name, value in (("peak_power_w", None), ("snr_gap_db", 3)):
        with pytest.raises(mvvjax.InputError, match=f"link.{name} differs"):
            check_result_matches(path, scenario.replace(**{name: value}))
    mvvjax.save_result(path, mvvjax.solve(BLOCKED, method="server"), BLOCKED)
    check_result_matches(path, BLOCKED.replace(peak_power_w=np.inf, snr_gap_db=0))
