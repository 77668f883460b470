"""The scheduler with short buffers, a real modem and users who are left out."""

import jax
import numpy as np
import pytest
from support import cell, slow
from test_scheduler import CONFIGS, scan

import mvvjax
from mvvjax import Scheduler
from mvvjax.plots.replay import replay_figure


def stadium(**changes):
    scenario, source = mvvjax.load_with_source(CONFIGS / "stadium.toml", {"channel.samples": 256})
    views = [[1.75], *[[3, 4.25]] * 13, [6], [5.25]]
    views[2] = views[3] = [4.25, 5.25]
    views[5], views[8], views[9] = [3], [], [1.75, 3]
    scenario = scenario.replace(selection=views, **changes)
    return scenario, mvvjax.solve(scenario), source


def test_22_views_share_the_slots_of_a_ten_slot_buffer():
    losses_db = np.r_[np.linspace(70, 85, 8), np.linspace(100, 115, 14)]
    source = mvvjax.read_channel({"fading": "rayleigh", "samples": 64, "path_loss_db": losses_db.tolist()}, 22)
    scenario = cell([1]).replace(cameras=6, requests=1 + np.arange(22) / 5, rate_bps=2e6, channel=source.channel)
    result = mvvjax.replay(scenario, mvvjax.solve(scenario, method="server"), 3000, source=source, buffer_s=1)
    assert result.stall_share.max() < 0.002


@pytest.mark.parametrize("buffer_s", [None, 0.05])
def test_each_slot_can_be_sent_and_carries_what_it_says(buffer_s):
    scenario, solution, source = stadium()
    scheduler, gains = Scheduler.from_solution(scenario, solution, buffer_s=buffer_s), next(source.slots(400))
    time_s, power_w, rate_share = (np.asarray(part, float) for part in scan(scheduler, gains))
    assert time_s.sum(axis=1).max() <= 0.01 * (1 + 1e-7) and power_w.max() <= 6.3
    assert ((time_s > 0).sum(axis=1).max() > 1) == bool(buffer_s) and 0.3 < time_s.sum(axis=1).mean() / 0.01 < 0.7
    for pair, (_, view) in enumerate(scheduler.pairs):
        snr = power_w[:, view] * gains[:, solution.y[:, view] > 0].min(axis=1) / (4.14e-21 * 20e6 * 10 ** (0.88 + 0.3))
        assert np.log2(1 + snr).max() <= 7.4 + 1e-5
        carried = time_s[:, view] / 0.01 * 20e6 * np.log2(1 + snr) / scenario.rate_bps[view]
        np.testing.assert_allclose(rate_share[:, pair], carried, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("changes", [{}, slow({"group_rate": "each-user", "max_spectral_efficiency": None})])
def test_a_replay_of_the_stadium_keeps_its_rates_and_its_energy(changes):
    scenario, solution, source = stadium(**changes)
    result = mvvjax.replay(scenario, solution, 30_000, source=source)
    assert result.worst_rate_share > 0.99 and result.transmit_j == pytest.approx(solution.transmit_j, rel=0.05)
    assert np.flatnonzero(np.isnan(result.rate_share)).tolist() == [8]


def test_a_state_from_another_plan_is_refused():
    scenario, solution, source = stadium()
    scheduler, gains = Scheduler.from_solution(scenario, solution), next(source.slots(1))[0]

    def with_first_user(views):
        y = np.array(solution.y)
        y[0] = np.isin(scenario.grid.views, views)
        return Scheduler.from_solution(scenario, mvvjax.solve(scenario.replace(selection=y)))

    as_many = Scheduler.from_solution(scenario, solution, buffer_s=1)
    fewer, state = with_first_user([]), scheduler.step(scheduler.start(), gains)[0]
    for step in (as_many.step, fewer.step, jax.jit(fewer.step)):
        with pytest.raises(mvvjax.InputError, match="state: .*another plan's"):
            step(state, gains)
    with pytest.raises(mvvjax.InputError, match="state: must be a mvvjax.SchedulerState"):
        scheduler.step(None, gains)
    stored = mvvjax.SchedulerState(*map(np.asarray, state))
    np.testing.assert_array_equal(scheduler.step(stored, gains)[1].power_w, scheduler.step(state, gains)[1].power_w)


def test_a_plan_that_sends_nothing_is_refused():
    scenario = stadium()[0].replace(selection=[[]] * 16)
    with pytest.raises(mvvjax.InputError, match="leaves every user out"):
        mvvjax.replay(scenario.replace(channel=mvvjax.Channel(scenario.channel.gains)), mvvjax.solve(scenario))


def test_a_replay_s_picture_gives_no_buffer_to_a_user_who_is_left_out():
    scenario, solution, source = stadium()
    buffers = replay_figure(mvvjax.replay(scenario, solution, 2000, source=source)).axes[-1]
    assert set(range(1, 17)) - set(buffers.lines[0].get_xdata()) == {9}
