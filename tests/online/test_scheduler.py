import dataclasses
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import optimize, special

import mvvjax
from mvvjax import InputError, Scheduler
from mvvjax.cli.main import main

CONFIGS = Path(__file__).parents[2] / "configs"
RATE_BPS, BANDWIDTH_HZ, SLOT_S, NOISE_W = 1e7, 1e7, 0.1, 1e-13
# Every cell has three users and 256 states, so that the solver compiles once.
TWO_LEVELS = {"gains": [5e-10, 1.5e-9], "probabilities": [0.5, 0.5]}
TIED = {"states": np.tile(mvvjax.read_channel(TWO_LEVELS, 3).channel.gains, (32, 1))}
RAYLEIGH = {"fading": "rayleigh", "path_loss_db": 90, "samples": 256}


def plan(table, requests=(1, 1, 2), rate_bps=RATE_BPS):
    source = mvvjax.read_channel(table, 3)
    scenario = mvvjax.Scenario(
        cameras=3,
        subdivisions=1,
        rate_bps=rate_bps,
        bandwidth_hz=BANDWIDTH_HZ,
        slot_s=SLOT_S,
        noise_w=NOISE_W,
        channel=source.channel,
        requests=requests,
        server_synthesis_j=1e-3,
        user_synthesis_j=1e-3,
        user_weight=2,
    )
    return scenario, mvvjax.solve(scenario, method="server"), source


def scan(scheduler, gains):
    return jax.jit(lambda own, gains: jax.lax.scan(own.step, own.start(), gains)[1])(scheduler, gains)


def shannon_shares(slots, gains, requests):
    """Each user's rate over R in each slot, from time and power alone."""
    time_s, power_w = (np.asarray(x, np.float64)[:, np.array(requests) - 1] for x in (slots.time_s, slots.power_w))
    return BANDWIDTH_HZ / SLOT_S * time_s * np.log2(1 + power_w * gains / NOISE_W) / RATE_BPS


@pytest.mark.parametrize(
    ("table", "requests", "rate_bps"),
    [
        (TIED, (1, 2, 3), RATE_BPS),
        (TIED, (1, 1, 2), RATE_BPS),
        (TIED, (1, 1, 2), 1e5),
        ({"states": np.full((256, 3), 1e-9)}, (1, 2, 3), RATE_BPS),
        ({**TIED, "path_loss_db": [0, 30, 60]}, (1, 2, 3), RATE_BPS),
        ({**TIED, "path_loss_db": [0, 60, 30]}, (1, 1, 2), RATE_BPS),
    ],
)
def test_ties_and_near_far_users_keep_their_rates_at_the_planned_energy(table, requests, rate_bps):
    scenario, solution, _ = plan(table, requests, rate_bps)
    result = mvvjax.replay(scenario, solution, 60_000)
    assert result.worst_rate_share > 0.995
    assert result.transmit_j == pytest.approx(solution.transmit_j, rel=0.05)


def test_feedback_makes_up_for_the_sample():
    scenario, solution, source = plan(RAYLEIGH)
    assert mvvjax.replay(scenario, solution, 60_000, source=source, feedback=0).worst_rate_share < 0.99
    assert mvvjax.replay(scenario, solution, 60_000, source=source).worst_rate_share > 0.998


def test_a_float32_program_gets_valid_slots_and_the_rates():
    scenario, solution, source = plan({**RAYLEIGH, "path_loss_db": [60, 120, 90]})
    gains = next(source.slots(30_000))
    with jax.enable_x64(False):
        slots = scan(Scheduler.from_solution(scenario, solution), gains)
    assert slots.power_w.dtype == np.float32
    assert slots.time_s.min() >= 0
    assert slots.time_s.sum(axis=1).max() <= np.float32(SLOT_S)
    shares = shannon_shares(slots, gains, (1, 1, 2))
    np.testing.assert_allclose(slots.rate_share, shares, atol=1e-4)
    assert shares.mean(axis=0).min() > 0.995


def test_the_first_step_is_the_plan_where_no_views_tie():
    scenario, solution, _ = plan(RAYLEIGH)
    scheduler = Scheduler.from_solution(scenario, solution)
    _, slots = jax.vmap(scheduler.step, in_axes=(None, 0))(scheduler.start(), solution.gains)
    untied = solution.time_s.max(axis=1) > 0.9999 * SLOT_S
    assert untied.mean() > 0.8
    energy_j = (solution.time_s * solution.power_w)[untied]
    np.testing.assert_allclose((slots.time_s * slots.power_w)[untied], energy_j, atol=1e-3 * energy_j.max())


def test_an_outage_leaves_power_finite_and_the_rates_come_back():
    scenario, solution, source = plan(RAYLEIGH)
    gains = next(source.slots(30_000))
    gains[:5000, 2] = 0
    gains[5000:10_000, 0] = np.nan
    slots = scan(Scheduler.from_solution(scenario, solution), gains)
    assert np.isfinite(slots.power_w).all()
    assert np.asarray(slots.rate_share)[-10_000:].mean(axis=0) == pytest.approx(1, abs=0.02)


def test_the_figures_match_a_slot_by_slot_count():
    scenario, solution, source = plan(RAYLEIGH)
    count = 2500
    result = mvvjax.replay(scenario, solution, count, source=source, seed=4)
    gains = next(source.slots(count, seed=4))
    with jax.enable_x64():
        slots = jax.device_get(scan(Scheduler.from_solution(scenario, solution), gains))
    shares = shannon_shares(slots, gains, (1, 1, 2))
    owed, most_owed = np.zeros((2, 3))
    for share in shares:
        owed = np.maximum(owed + 1 - share, 0)
        most_owed = np.maximum(most_owed, owed)
    assert result.buffer_s == pytest.approx(most_owed * SLOT_S)
    assert result.rate_share == pytest.approx(shares.mean(axis=0))
    assert result.worst_rate_share == pytest.approx(shares.mean(axis=0).min())
    assert result.peak_power_w == pytest.approx(slots.power_w.max())
    assert result.transmit_j == pytest.approx((slots.time_s * slots.power_w).sum() / count)
    assert result.course.worst_rate_share == pytest.approx(
        [shares[:slot].mean(axis=0).min() for slot in result.course.slots]
    )


def test_misuse_is_named():
    scenario, solution, source = plan(RAYLEIGH)
    _, other_solution, other_source = plan({**RAYLEIGH, "seed": 1})
    scheduler = Scheduler.from_solution(scenario, solution)
    failed = dataclasses.replace(solution, status_code=np.int32(mvvjax.Status.INFEASIBLE))
    for call, message in (
        (lambda: mvvjax.replay(scenario, solution), "source: a sampled channel needs one"),
        (lambda: mvvjax.replay(scenario, solution, source=other_source), "source: belongs to a different"),
        (lambda: mvvjax.replay(scenario, other_solution, source=source), "solution: belongs to a different"),
        (lambda: mvvjax.replay(scenario.replace(requests=[3, 3, 3]), solution, source=source), "different scenario"),
        (lambda: Scheduler.from_solution(scenario, failed), "INFEASIBLE"),
        (lambda: Scheduler.from_solution(scenario, solution, feedback=2), "feedback"),
        (lambda: jax.jit(Scheduler.from_solution)(scenario, solution), "outside jit"),
        (lambda: scheduler.step(scheduler.start(), np.ones(4)), "each of the 3 users"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_the_sampling_error_matches_the_spread_over_seeds():
    plans = [plan({**RAYLEIGH, "seed": seed})[:2] for seed in range(200)]
    spread_j = np.std([solution.transmit_j for _, solution in plans], ddof=1)
    assert np.mean([solution.transmit_error_j for _, solution in plans]) == pytest.approx(spread_j, rel=0.15)
    assert plan(TIED)[1].transmit_error_j is None


def test_slots_of_no_probability_leave_the_sampling_error_alone():
    scenario, solution, _ = plan(RAYLEIGH)
    gains, chances = scenario.channel.gains, scenario.channel.probabilities
    padded = mvvjax.Channel(np.vstack([gains, 9 * gains]), np.r_[chances, 0 * chances], sampled=True)
    again = mvvjax.solve(scenario.replace(channel=padded, selection=solution.y))
    assert again.transmit_error_j == pytest.approx(solution.transmit_error_j, rel=0.01)


def test_one_rayleigh_user_needs_the_energy_of_the_closed_form():
    # Two far stronger users share the view, and cost nothing.
    scenario, solution, source = plan({**RAYLEIGH, "path_loss_db": [90, 10, 10]}, (1, 1, 1))
    cutoff = optimize.brentq(lambda x: special.exp1(x) - RATE_BPS * np.log(2) / BANDWIDTH_HZ, 1e-9, 10)
    least_j = SLOT_S * NOISE_W / 1e-9 * (np.exp(-cutoff) / cutoff - special.exp1(cutoff))
    assert abs(solution.transmit_j - least_j) < 3 * solution.transmit_error_j
    assert mvvjax.replay(scenario, solution, 60_000, source=source).transmit_j == pytest.approx(least_j, rel=0.04)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """The shipped trace scenario, and a result for it."""
    paths = [str(CONFIGS / "traces.toml"), str(tmp_path_factory.mktemp("replay") / "result.npz")]
    scenario = mvvjax.load(paths[0])
    mvvjax.save_result(paths[1], mvvjax.solve(scenario, method="server"), scenario)
    return paths


def test_the_command_prints_strict_json_and_draws(solved, tmp_path, capsys):
    assert main(["replay", *solved, "--slots", "20000", "--json", "--plot", str(tmp_path / "p.png")]) == 0
    fields = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert fields["slots"] == 20_000
    assert fields["worst_rate_share"] == min(fields["rate_share"]) > 0.99
    assert fields["transmit_j"] == pytest.approx(fields["planned_transmit_j"], rel=0.15)
    assert len(fields["buffer_s"]) == 4
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_reports_for_a_person(solved, capsys):
    assert main(["replay", *solved, "--slots", "500", "--set", "solver.seed=3"]) == 0
    report = capsys.readouterr().out
    for words in ("500 slots of the traces", "peak power", "388 readings used, 12 skipped", "starts over"):
        assert words in report


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "video.rate_bps=1e7"], "different scenario"),
        (["--set", "channel.levels=3"], "different scenario"),
        (["--slots", "0"], "slots: must be from 1"),
        (["--feedback", "nan"], "feedback"),
        (["--plot", "p.txt"], "must end in"),
    ],
)
def test_the_command_refuses_bad_input(solved, capsys, options, message):
    assert main(["replay", *solved, *options]) == 2
    assert message in capsys.readouterr().err


def test_the_large_cell_has_a_hundred_sampled_users():
    channel = mvvjax.load(CONFIGS / "large-cell.toml").channel
    assert channel.gains.shape == (4096, 100)
    assert -10 * np.log10(channel.gains.mean(axis=0)) == pytest.approx(90, abs=5.2)


@pytest.mark.parametrize("transform", [lambda step: step, jax.jit], ids=["plain", "jit"])
def test_complex_amplitudes_are_refused(transform):
    scheduler = Scheduler.from_solution(*plan(RAYLEIGH)[:2])
    with pytest.raises(InputError, match="gains: must hold real numbers"):
        transform(lambda gains: scheduler.step(scheduler.start(), gains))(np.full(3, 3e-5j))
