"""The scheduler under a peak power, through an outage, with a playout buffer, and on slow logs."""

import dataclasses
import json

import jax
import numpy as np
import pytest
from test_scheduler import CONFIGS, RAYLEIGH, SLOT_S, plan, scan, shannon_shares

import mvvjax
from mvvjax import Scheduler
from mvvjax.channels.recording import Recording
from mvvjax.cli.main import main
from mvvjax.plots.replay import replay_figure

CELL = {**RAYLEIGH, "path_loss_db": [90, 92, 88]}


def capped(table=CELL):
    scenario, free, source = plan(table)
    scenario = scenario.replace(peak_power_w=1.2 * free.transmit_j / SLOT_S, snr_gap_db=0.1)
    solution = mvvjax.solve(scenario, method="server")
    assert free.power_w.max() > scenario.peak_power_w
    return scenario, solution, source


def recorded(source, gains):
    return dataclasses.replace(
        source, path_gain=np.ones(3), recordings=tuple(Recording(own, 0, None) for own in gains.T)
    )


def test_a_binding_peak_is_kept_with_every_rate():
    scenario, solution, source = capped()
    result = mvvjax.replay(scenario, solution, 60_000, source=source)
    assert result.worst_rate_share > 0.995 and 0.999 < result.peak_power_w / scenario.peak_power_w <= 1
    in_float32 = scan(Scheduler.from_solution(scenario, solution), next(source.slots(500)))
    assert np.asarray(in_float32.power_w, float).max() <= scenario.peak_power_w


@pytest.mark.parametrize("has_peak", [False, True])
@pytest.mark.parametrize(("user", "depth"), [(1, 0), (1, 1e-2), (2, 1e-3), (2, 0.1)])
def test_one_user_s_outage_does_not_starve_the_others(has_peak, user, depth):
    scenario, solution, source = capped() if has_peak else plan(CELL)
    gains = next(source.slots(40_000))
    before = mvvjax.replay(scenario, solution, 40_000, source=recorded(source, gains), feedback=0.03)
    gains[5000:10_000, user] *= depth
    after = mvvjax.replay(scenario, solution, 40_000, source=recorded(source, gains), feedback=0.03)
    assert after.buffer_s[user] > 100 and np.delete(after.buffer_s, user).max() < 3 * before.buffer_s.max()
    assert after.peak_power_w < 25 * before.peak_power_w


def test_stalls_match_a_slot_by_slot_count_for_a_user_of_two_views():
    scenario, _, source = plan(CELL, (1, 2, 3))
    scenario = scenario.replace(selection=[[1], [1, 3], [3]], peak_power_w=1.5e-3)
    solution, count = mvvjax.solve(scenario), 3000
    result = mvvjax.replay(scenario, solution, count, source=source, buffer_s=0.3)
    gains = next(source.slots(count))
    with jax.enable_x64():
        slots = jax.device_get(scan(Scheduler.from_solution(scenario, solution, buffer_s=0.3), gains))
    shares = np.stack([shannon_shares(slots, gains, views) for views in ((1, 1, 3), (1, 3, 3))], axis=1)
    held, stalled = np.full((2, 3), 3.0), np.zeros(3)
    for share in shares:
        played = np.minimum((held + share).min(axis=0), 1)
        held, stalled = np.minimum(held + share - played, 3), stalled + 1 - played
    assert stalled.min() > 0 and result.stall_share == pytest.approx(stalled / count)


def test_a_longer_buffer_saves_energy_and_none_stalls():
    scenario, solution, source = plan(CELL)
    results = [mvvjax.replay(scenario, solution, 40_000, source=source, buffer_s=each) for each in (1, 3, 20)]
    short, middle, long = (each.transmit_j / solution.transmit_j for each in results)
    assert short > 1.1 * middle and middle > long and long < 1.1
    assert max(each.stall_share.max() for each in results) < 1e-3
    with pytest.raises(mvvjax.InputError, match="feedback: cannot go"):
        mvvjax.replay(scenario, solution, source=source, buffer_s=1, feedback=0.1)


def test_slow_fades_lower_the_default_feedback_and_the_energy():
    scenario, solution, source = plan(CELL)
    slow = recorded(source, np.repeat(solution.gains, 100, axis=0))
    default, brisk = (mvvjax.replay(scenario, solution, source=slow, feedback=each) for each in (None, 0.03))
    assert default.coherence_slots == pytest.approx(100, rel=0.3) and default.feedback == 0.003
    assert default.worst_rate_share > 0.99 and default.transmit_j < 1.15 * solution.transmit_j < brisk.transmit_j
    assert mvvjax.replay(scenario, solution, 10, source=source).feedback == 0.03


def test_a_reading_holds_for_its_interval_and_rows_left_out_are_counted(tmp_path):
    (tmp_path / "log.csv").write_text("g\n1e-9\n-\n2e-9\n0\n4e-9\n")
    trace = {"file": str(tmp_path / "log.csv"), "column": "g", "quantity": "gain", "missing": []}
    traces = [trace | {"interval_s": each} for each in (0.3, 0.1, 0.05)] + [trace]
    scenario, source = mvvjax.load_with_source(CONFIGS / "traces.toml", {"channel": {"traces": traces, "levels": 2}})
    assert (1e9 * next(source.slots(7)).T).round().tolist() == [
        [1, 1, 1, 2, 2, 2, 0],
        [1, 2, 0, 4, 1, 2, 0],
        [1, 0, 1, 0, 1, 0, 1],
        [1, 2, 0, 4, 1, 2, 0],
    ]
    assert scenario.channel.probabilities @ (scenario.channel.gains == 0) == pytest.approx(0.25)
    result = mvvjax.replay(scenario, mvvjax.solve(scenario, method="server"), 7, source=source)
    assert result.rows_left_out.tolist() == [2, 1, 3, 1]


def test_the_command_reports_stalls_and_the_plot_shows_whole_curves(tmp_path, capsys):
    paths = [str(CONFIGS / "traces.toml"), str(tmp_path / "result.npz")]
    scenario, source = mvvjax.load_with_source(paths[0])
    mvvjax.save_result(paths[1], solution := mvvjax.solve(scenario, method="server"), scenario)
    assert main(["replay", *paths, "--slots", "2000", "--buffer-s", "2", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["stall_share"]) == 4
    assert main(["replay", *paths, "--slots", "2000", "--buffer-s", "2"]) == 0
    report = capsys.readouterr().out
    assert "stalled time" in report and "Left out 12 of the traces' 1,600 rows" in report
    assert main(["replay", *paths, "--buffer-s", "0"]) == 2
    for axes in replay_figure(mvvjax.replay(scenario, solution, 2000, source=source)).axes:
        values = np.concatenate([line.get_ydata() for line in axes.lines])
        assert axes.get_ylim()[0] < values.min() and values.max() < axes.get_ylim()[1]
