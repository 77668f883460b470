"""The keys of a real cell in files, reports and result files."""

import json
from pathlib import Path

import numpy as np
import pytest
from scenario_samples import write_scenario
from test_cli import PNG, run  # noqa: F401

import mvvjax
from mvvjax.io.result_file import check_result_matches

STADIUM = Path(__file__).parents[2] / "configs" / "stadium.toml"
# Of release 26f2a8a, for the sample cell with this utility.
CUT_OFF_RESULT = Path(__file__).parents[1] / "data" / "result-v1-near-utility.npz"
NEAR = {"utility.distances": [0, 2], "utility.values": [8, 0]}
REAL = {
    "link.group_rate": "Worst-User",
    "link.max_spectral_efficiency": 5,
    "link.amplifier_efficiency": 0.5,
    "link.on_air_w": 0.2,
    "video.rate_bps": [9e6, 8e6, 1e7, 7e6, 9e6],
    "channel.path_loss_db": [0, 0, 60],
    "energy.unserved_j": 0.5,
    "utility.unserved": -1,
} | NEAR
OPTIONS = " ".join(f"--set {key}={json.dumps(value).replace(' ', '')}" for key, value in REAL.items())


def test_the_report_gives_the_airtime_the_radiated_energy_and_who_is_not_served(run):  # noqa: F811
    code, text, _ = run(f"solve cell.toml {OPTIONS} --out plan.npz --plot views.png")
    fields, plan = json.loads(run(f"solve cell.toml {OPTIONS} --json")[1]), mvvjax.load_result("plan.npz")
    airtime_s = plan.probabilities @ plan.time_s.sum(axis=1)
    assert code == 0 and Path("views.png").read_bytes().startswith(PNG) and fields["unserved_users"] == [3]
    assert fields["airtime_share"] == pytest.approx(airtime_s / 0.1) and fields["airtime_share"] < 0.6
    assert fields["transmit_j"] == pytest.approx(fields["radiated_j"] / 0.5 + 0.2 * airtime_s)
    for words in ("of it radiated", f"airtime {airtime_s / 0.1:.1%}", "users not served", "1 not served (user 3)"):
        assert words in text
    assert "not served" in run(f"replay cell.toml plan.npz {OPTIONS} --slots 500")[1]
    assert json.loads(run(f"replay cell.toml plan.npz {OPTIONS} --slots 500 --json")[1])["rate_share"][2] is None


def test_a_plan_that_sends_nothing_is_reported_and_drawn(run):  # noqa: F811
    code, text, _ = run(f"solve cell.toml {OPTIONS} --set energy.unserved_j=0 --plot views.png")
    assert code == 0 and "Views sent: none" in text and "3 not served" in text
    code, text, _ = run(f"frontier cell.toml {OPTIONS} --out frontier.csv --plot frontier.png")
    assert code == 0 and text.splitlines()[1].split()[2:] == ["-3", "none", "users", "1,", "2,", "3"]


def test_only_a_plan_beyond_256_qam_with_no_cap_gets_a_remark(run):  # noqa: F811
    def remarks(options):
        return json.loads(run(f"solve cell.toml --method server --json {options}")[1])["remarks"]

    assert "256-QAM gives 7.4" in remarks("--set video.rate_bps=3e7")[0]
    assert not remarks("--set video.rate_bps=1e7")
    assert not remarks(
        "--set video.rate_bps=3e7 --set link.group_rate=worst-user --set link.max_spectral_efficiency=12"
    )


@pytest.mark.parametrize(
    "change",
    [
        {"link.group_rate": "each-user", "link.max_spectral_efficiency": np.inf},
        {"link.on_air_w": 0},
        {"video.rate_bps": 9e6},
        {"energy.unserved_j": 1},
        {"utility.distances": [0.5, 2], "utility.values": [6, 0]},
    ],
)
def test_a_result_belongs_to_its_keys(tmp_path, change):
    path = write_scenario(tmp_path)
    scenario = mvvjax.load(path, REAL)
    mvvjax.save_result(tmp_path / "plan.npz", mvvjax.solve(scenario), scenario)
    check_result_matches(tmp_path / "plan.npz", scenario)
    with pytest.raises(mvvjax.InputError, match="different scenario"):
        check_result_matches(tmp_path / "plan.npz", mvvjax.load(path, REAL | change))


def test_a_released_result_of_a_utility_from_distance_0_still_replays(run):  # noqa: F811
    options = "--set utility.distances=[0,2] --set utility.values=[8,0] --slots 500"
    assert run(f"replay cell.toml {CUT_OFF_RESULT} {options}")[0] == 0


@pytest.mark.parametrize(("first", "near"), [(0, [8, 6]), (0.5, [8]), (0.25, [8 - 8 / 7]), (0.75, None), (1, None)])
def test_a_utility_begins_at_its_first_distance_on_the_grid(tmp_path, first, near):
    scenario = mvvjax.load(write_scenario(tmp_path), NEAR | {"utility.distances": [first, 2], "budget.server_j": 1e3})
    found = mvvjax.solve(scenario, "utility", "server")
    assert (scenario.near_utility is None) if near is None else scenario.near_utility == pytest.approx(near)
    assert found.utility == pytest.approx(3 * (near or scenario.utility)[0])
    assert (found.max_distance == np.ceil(2 * first) / 2).all() and len(scenario.utility) == 3
    assert scenario.replace(utility=[9, 2, 1]).near_utility is None


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("video.rate_bps", [1e6] * 4, "has 4 entries for 5 views"),
        ("link.max_spectral_efficiency", 7.4, 'set link.group_rate = "worst-user"'),
        ("link.group_rate", "weakest", "is unknown"),
        ("energy.unserved_j", [1, 1], "has 2 entries for 3 users"),
        ("energy.unserved_j", -1, "must be 0 or more"),
        ("utility.unserved", [0, 0], "has 2 entries for 3 users"),
        ("utility.unserved", np.inf, "must be finite"),
        ("utility.unserved", np.nan, "NaN"),
    ],
)
def test_a_bad_value_names_its_key(tmp_path, key, value, words):
    with pytest.raises(mvvjax.InputError, match=f"{key}: .*{words}"):
        mvvjax.load(write_scenario(tmp_path), {key: value})


@pytest.mark.slow
def test_the_stadium_is_proven_and_leaves_out_the_user_in_the_concourse():
    found = mvvjax.solve(mvvjax.load(STADIUM), method="exact")
    assert found.status == mvvjax.Status.OPTIMAL and np.flatnonzero(~found.y.any(axis=1)).tolist() == [8]
