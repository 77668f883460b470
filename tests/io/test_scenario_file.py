import copy
import dataclasses
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from scenario_samples import SMALL, write_scenario

import mvvjax
from mvvjax.io.scenario import schema
from mvvjax.io.scenario.file import read_tables, with_overrides
from mvvjax.model import checks

ROOT = Path(__file__).parents[2]


@pytest.fixture
def path(tmp_path):
    return write_scenario(tmp_path)


def assert_same(first, second):
    assert jax.tree.structure(first) == jax.tree.structure(second)
    jax.tree.map(np.testing.assert_array_equal, first, second)


def test_a_file_gives_the_scenario_that_code_builds(path):
    built = mvvjax.Scenario(
        cameras=3,
        subdivisions=2,
        rate_bps=18.59e6,
        bandwidth_hz=1e7,
        slot_s=0.1,
        channel=mvvjax.Channel.independent([0.5e-11, 1.5e-11], [0.5, 0.5], users=3),
        requests=[1, 1.5, 2.5],
        server_synthesis_j=1e-3,
        user_synthesis_j=1e-3,
        user_weight=2,
        server_budget_j=1,
        user_budget_j=1e-3,
    )
    assert_same(mvvjax.load(str(path)), built)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_saved_on_windows_gives_the_same_scenario(path, encoding):
    clean = mvvjax.load(path)
    path.write_bytes(SMALL.replace("\n", "\r\n").encode(encoding))
    assert_same(mvvjax.load(path), clean)


def test_no_break_spaces_are_spaces(tmp_path, path):
    clean = mvvjax.load(path)
    assert_same(mvvjax.load(write_scenario(tmp_path, SMALL.replace(" ", "\xa0"))), clean)


def test_letter_case_changes_nothing(tmp_path):
    text = SMALL + '[solver]\nallocator = "gradient"\nstep_schedule = { kind = "cosine", start = 1, end = 0.5 }\n'
    lower = mvvjax.load(write_scenario(tmp_path, text), {"solver.seed": 3})
    assert_same(mvvjax.load(write_scenario(tmp_path, text.upper()), {"Solver.SEED": 3}), lower)
    assert lower.solver.allocator == "gradient"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rate_bps", "rate_pbs", "video.rate_pbs: unknown key; did you mean 'rate_bps'?"),
        ("[energy]", "[enrgy]", "enrgy: unknown table; did you mean 'energy'?"),
        ("slot_s = 0.1", "", "link.slot_s: this key is missing"),
        (
            "slot_s",
            "rate_bps = 1\nslot_s",
            "link.rate_bps: unknown key; did you mean 'rate_bps', in the [video] table?",
        ),
        ("[video]", "", "cameras: this key is outside every table; did you mean 'cameras', in the [video] table?"),
        ("[link]\nbandwidth_hz = 10e6\nslot_s = 0.1", "", "link: the [link] table is missing"),
        ("[users]", "[[users]]", "users: must be a table"),
        ("[budget]", "[sweep]", "mvvjax sweep"),
        ("cameras = 3", "cameras = 3\nCameras = 4", "video.cameras: is given twice"),
        ("cameras = 3", "cameras = 3.5", "video.cameras: must be a whole number, not 3.5"),
        (
            "18.59e6",
            '"18 Mbit/s"',
            "video.rate_bps: must be a number, or a list with one for each view, not the text '18 Mbit/s'",
        ),
        ("18.59e6", "nan", "video.rate_bps: NaN"),
        ("18.59e6", "9" * 400, "video.rate_bps: must be"),
        ("slot_s = 0.1", "slot_s = 0,1", "(at line 9, column 11): slot_s = 0,1"),
        ("[1, 1.5, 2.5]", "[" * 5000, "is not valid TOML"),
        ("[1, 1.5, 2.5]", "[1, true, 2.5]", "users.requests: must be a list of numbers, not true"),
        ("[1, 1.5, 2.5]", "[]", "users.requests: there are no users"),
        ("[1, 1.5, 2.5]", "[1, 1.3, 2]", "users.requests: 1.3 is off the grid"),
        ("[1, 1.5, 2.5]", "[1, 2, 4]", "users.requests: view 4 is out of range"),
        ("[1, 1.5, 2.5]", str([1] * 40), "1,099,511,627,776 joint states are over the limit"),
        ("subdivisions = 2", "subdivisions = 100000000", "video.subdivisions: must be from 1 to"),
        ("max_distance = 1", "max_distance = [1, 1]", "users.max_distance: has 2 entries for 3 users"),
        ("max_distance = 1", 'max_distance = [1, "far", 1]', "one for each user, not the text 'far'"),
        ("max_distance = 1", "max_distance = 1\nselection = [[1], [2], [2.5]]", "users.selection: user 2 cannot"),
        ("[0.5, 0.5]", "[0.5, 0.6]", "channel.probabilities: must sum to 1"),
        ("[0.5e-11, 1.5e-11]", "[-113, -108]", "channel.gains: -113 is negative and looks like dB"),
        ("user_j = 1e-3", "user_j = -1", "budget.user_j: must be 0 or more"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_file_is_refused_by_name_and_key(tmp_path, old, new, message):
    path = write_scenario(tmp_path, SMALL.replace(old, new))
    with pytest.raises(mvvjax.InputError) as caught:
        mvvjax.load(path)
    assert str(caught.value).startswith(f"{path}: ") and str(caught.value).count(path.name) == 1
    assert message in str(caught.value)


def utility(distances, values):
    return {"utility.distances": distances, "utility.values": values}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"seed": 1}, "seed: this key is outside every table; did you mean 'seed', in the [solver] table?"),
        ({"video..rate_bps": 1}, "is not a key"),
        ({"video.rate_bps.low": 1}, "video.rate_bps is a single value"),
        ({"users.requests.0": 1}, "from 1 to 3"),
        ({"solver.allocator": "newtn"}, "solver.allocator: 'newtn' is unknown; did you mean 'newton'?"),
        ({"solver.penalty_schedule": "linear"}, "solver.penalty_schedule: must be a number, a list of numbers or a"),
        ({"solver.penalty_schedule.ends": 2}, "solver.penalty_schedule.ends: unknown key; did you mean 'end'?"),
        ({"solver.penalty_schedule.kind": "cosin"}, "solver.penalty_schedule.kind: 'cosin' is unknown"),
        ({"solver.penalty_schedule": {"kind": "geometric", "start": 0}}, "penalty_schedule.start: must be above 0"),
        ({"solver.dual_step.end": 1}, "solver.dual_step.start: this key is missing"),
        ({"utility.values": [1, 0]}, "utility.distances: this key is missing"),
        (utility([], []), "utility.distances: must cover 1 to 2"),
        (utility([1, 1.5], [1, 0]), "utility.distances: must cover 1 to 2"),
        (utility([1.5, 2], [1, 0]), "utility.distances: must cover 1 to 2"),
        (utility([2, 1], [1, 0]), "utility.distances: must be in rising order"),
        (utility([1, 2], [2, 1, 0]), "utility.values: has 3 values for 2 distances"),
        (utility([1, 2], [[1, 0], [1, 0]]), "utility.values: has 2 lists for 3 users"),
        (utility([1, 2], [[1, 0], [1], [1, 0]]), "utility.values: the rows must all have the same length"),
        (utility([1, 2], [[1, 0], [0, 1], [1, 0]]), "utility.values: rises for user 2"),
        (utility([1, 1.1, 2], [5, 6, 0]), "utility.values: rises from distance 1 to 1.1"),
    ],
)
def test_a_bad_setting_is_refused(path, overrides, message):
    with pytest.raises(mvvjax.InputError, match=re.escape(message)):
        mvvjax.load(path, overrides)


def test_overrides_take_arrays_and_list_entries_and_leave_their_source_alone(path):
    tables = read_tables(path)
    before = copy.deepcopy(tables)
    assert with_overrides(tables, {"users.requests.2": 3})["users"]["requests"] == [1, 3, 2.5]
    assert tables == before
    changes = {"users.requests": np.array([1, 3]), "video.cameras": 4.0, "budget.user_j": (np.float32(0), 1)}
    scenario = mvvjax.load(path, changes)
    assert (scenario.requests.tolist(), scenario.cameras, scenario.user_budget_j.tolist()) == ([1, 3], 4, [0, 1])


def test_a_schedule_takes_what_it_leaves_out_from_the_default(path):
    default = mvvjax.Solver().penalty_schedule
    schedule = mvvjax.load(path, {"solver.penalty_schedule.end": 2}).solver.penalty_schedule
    assert_same(schedule, mvvjax.Schedule(default.kind, default.start, 2))


@pytest.mark.parametrize(
    ("name", "written", "expected"),
    [
        ("penalty_schedule", {"kind": "constant", "start": 3}, mvvjax.Schedule("constant", 3)),
        ("penalty_schedule", 0.5, np.array(0.5)),
        ("step_schedule", [1, 2], np.array([1.0, 2.0])),
        ("dual_step", {"start": 3}, mvvjax.Schedule("constant", 3)),
        ("dual_step", {"start": 3, "end": 1}, mvvjax.Schedule("linear", 3, 1)),
    ],
)
def test_the_forms_of_a_schedule(path, name, written, expected):
    assert_same(getattr(mvvjax.load(path, {f"solver.{name}": written, "solver.stages": 2}).solver, name), expected)


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        (utility([0, 4], [8, 0]), [6, 5, 4]),
        (utility([1, 2], [[4, 0], [1, 1], [0, -2]]), [[4, 2, 0], [1, 1, 1], [0, -1, -2]]),
        (utility([1, 1.33, 2], [9, 6, 0]) | {"video.subdivisions": 3, "users.requests": [1]}, [9, 6, 3, 0]),
    ],
)
def test_utility_is_linear_between_the_given_distances(path, overrides, expected):
    np.testing.assert_allclose(mvvjax.load(path, overrides).utility, expected, rtol=1e-14)


def test_the_solver_table_has_every_setting():
    assert set(schema.SolverTable.model_fields) == {field.name for field in dataclasses.fields(mvvjax.Solver)}


def test_the_reference_has_every_key_and_limit_and_its_examples_load(tmp_path):
    page = (ROOT / "docs" / "scenario.md").read_text(encoding="utf-8")
    keys = [key for table in schema.TABLES.values() for key in table.model_fields]
    assert [key for key in keys if f"| `{key}` |" not in page] == []
    for limit in (checks.MAX_VIEWS, checks.MAX_USERS, checks.MAX_STATES, checks.MAX_TABLE_ENTRIES):
        assert f"| {limit:,} |" in page
    whole, *additions = re.findall(r"```toml\n(.*?)```", page, flags=re.DOTALL)
    assert mvvjax.load(write_scenario(tmp_path, "\n".join([whole, *additions]))).utility is not None


def test_the_reference_gives_the_solver_s_defaults():
    page = (ROOT / "docs" / "scenario.md").read_text(encoding="utf-8")
    stated = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", page, flags=re.MULTILINE))
    for name, default in vars(mvvjax.Solver()).items():
        if isinstance(default, mvvjax.Schedule):
            ends = " to ".join(f"{end:g}" for end in (default.start, default.end) if end is not None)
            assert stated[name] == f"{default.kind}, {ends}"
        elif default is not None:
            assert stated[name] == f'`"{default}"`' if isinstance(default, str) else float(stated[name]) == default


def test_figure_1_sends_four_views_to_two_users_each():
    scenario = mvvjax.load(ROOT / "configs" / "figure-1.toml")
    assert scenario.requests.tolist() == [1, 1, 2, 3, 4, 5]
    assert scenario.selection.sum(axis=0).tolist() == [2, 0, 2, 0, 0, 2, 0, 0, 2]


@pytest.mark.parametrize(("name", "users", "loss_db"), [("paper", 5, 60), ("ten-users", 10, 100)])
def test_the_shipped_scenarios_are_what_they_say(name, users, loss_db):
    scenario = mvvjax.load(ROOT / "configs" / f"{name}.toml")
    assert scenario.users == users and scenario.server_budget_j > 0
    assert -10 * np.log10(scenario.channel.gains.mean()) == pytest.approx(loss_db, abs=0.5)
