"""Nothing is lost, and nothing that belongs to someone else is overwritten."""

import dataclasses
import errno
import itertools
import json
import os
import re
import shutil
import signal
from pathlib import Path

import jax
import numpy as np
import pytest
from sweep_samples import SWEEP, contents, read_csv, rows_without_time, write_sweep

import mvvjax
from mvvjax.cli.main import main
from mvvjax.model import memory
from mvvjax.model.solver import Solver
from mvvjax.selection.search.branch_and_bound import BranchAndBound
from mvvjax.sweeps import inputs, run
from mvvjax.sweeps.identity import CHANGED_SOLVER_DEFAULTS, FIRST_SOLVER_DEFAULTS
from mvvjax.sweeps.presenting import Chosen
from mvvjax.sweeps.sweep_file import read_sweep

STORED_SAMPLE = Path(__file__).parents[1] / "data" / "sweep-v1"
# As they stand in a row that was stored without them.
LATER_COLUMNS = {"unserved_share": "0.0"}
LATER_COLUMNS |= dict.fromkeys(("views_sent", "synthesising_users", "unserved_users", "airtime_share"), "")
RELEASED_SAMPLE = STORED_SAMPLE.with_name("sweep-v1-to-go-on")  # begun with release 0.1.0


@pytest.fixture(scope="module", autouse=True)
def without_plots():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "draw_plots", lambda *_: None)
        yield


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return mvvjax.sweep(write_sweep(folder), folder / "out").folder


@pytest.fixture
def file(tmp_path):
    return write_sweep(tmp_path)


@pytest.fixture
def out(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "out")


def test_raising_draws_solves_only_the_new_ones(file, out, tmp_path):
    before, seen = read_csv(out / "results.csv"), []
    result = mvvjax.sweep(file, out, overrides={"sweep.draws": 10}, progress=lambda *counts: seen.append(counts))
    assert (result.computed, result.reused, seen[0], seen[-1]) == (8, 12, (12, 20), (20, 20))
    assert [row for row in read_csv(out / "results.csv") if int(row["draw"]) < 6] == before
    mvvjax.sweep(file, tmp_path / "fresh", overrides={"sweep.draws": 10})
    assert rows_without_time(out) == rows_without_time(tmp_path / "fresh")


@pytest.mark.parametrize("sample", [None, RELEASED_SAMPLE], ids=["format 3", "format 1"])
def test_a_new_value_or_method_solves_only_its_own_rows(file, out, tmp_path, sample):
    out = shutil.copytree(sample, tmp_path / "old") if sample else out

    def solved(losses_db, folder=out, **overrides):
        overrides |= {"sweep.draws": 1, "sweep.vary.channel.path_loss_db": losses_db}
        return mvvjax.sweep(file, folder, overrides=overrides).computed

    def by_loss(folder):
        return {
            row["channel.path_loss_db"]: LATER_COLUMNS | row | {"point": None}
            for row in read_csv(folder / "results.csv")[::-1]
        }

    before = by_loss(out)
    assert [solved([100, 110]), solved([110, 100, 90]), solved([80, 90, 100, 110])] == [1, 0, 1]
    assert {loss: by_loss(out)[loss] for loss in before} == before
    solved([80, 90, 100, 110], tmp_path / "fresh")
    stored, fresh = mvvjax.load_sweep(out), mvvjax.load_sweep(tmp_path / "fresh")
    for point in range(4):
        assert stored.arrays("server", point)["energy_j"] == pytest.approx(fresh.arrays("server", point)["energy_j"])
    assert solved([90, 110], **{"sweep.methods": ["user", "server"]}) == 2
    with pytest.raises(mvvjax.InputError, match="no point in common"):
        solved([70])


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_stored_samples_give_their_arrays_and_scenarios(version):
    sample = STORED_SAMPLE.with_name(f"sweep-v{version}")
    stored, row = mvvjax.load_sweep(sample), read_csv(sample / "results.csv")[-1]
    arrays, solution = stored.arrays("server", 1), mvvjax.solve(stored.scenario(int(row["draw"]), 1), method="server")
    assert arrays["energy_j"][-1] == float(row["energy_j"]) == pytest.approx(solution.energy_j, rel=1e-7)
    assert sample == STORED_SAMPLE or (arrays["y"][-1] == solution.y).all()


def test_lowering_draws_keeps_the_rest_for_later(file, out, unbroken):
    assert mvvjax.sweep(file, out, overrides={"sweep.draws": 3}).computed == 0
    assert rows_without_time(out) == [row for row in rows_without_time(unbroken) if int(row["draw"]) < 3]
    assert mvvjax.sweep(file, out).computed == 0


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-20]),
        lambda path: path.write_bytes(b"\xff\x00" * 50),
        lambda path: path.write_text("[]"),
        lambda path: path.write_text(path.read_text().replace('"zlib": "eA', '"zlib": "eB', 2)),
        lambda path: shutil.copy(min(set(path.parent.glob("*_0-0.json")) - {path}), path),
        lambda path: path.unlink(),
    ],
    ids=["empty", "cut", "noise", "other json", "one digit", "another chunk", "gone"],
)
def test_a_damaged_chunk_is_solved_again(file, out, unbroken, damage):
    damage(min(out.glob("chunks/*_0-0.json")))
    assert mvvjax.sweep(file, out).computed == 1
    assert rows_without_time(out) == rows_without_time(unbroken)


def test_a_stored_input_with_any_bit_flipped_is_either_whole_or_absent(tmp_path):
    arrays = {"requests": np.arange(6.0).reshape(2, 3)}
    inputs.store(tmp_path, arrays)
    (path,), sha256 = tmp_path.glob("inputs/*"), inputs.arrays_sha256(arrays)
    whole, absent = path.read_bytes(), 0
    for place, bit in itertools.product(range(len(whole)), range(8)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << bit]) + whole[place + 1 :])
        if inputs.has(tmp_path, sha256):
            assert np.array_equal(inputs.stored(tmp_path, sha256)["requests"], arrays["requests"])
        else:
            absent += 1
    assert 0 < absent < 8 * len(whole)


def test_a_damaged_manifest_is_rebuilt_for_its_own_sweep_only(file, out):
    (out / "manifest.json").write_text('{"format_version": 1, "sett')
    with pytest.raises(mvvjax.InputError, match="not from this sweep"):
        mvvjax.sweep(file, out, overrides={"sweep.seed": 8})
    assert mvvjax.sweep(file, out).computed == 0
    assert json.loads((out / "manifest.json").read_text())["finished"]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("sweep.seed", 8),
        ("sweep.batch", False),
        ("video.rate_bps", 1e7),
        ("solver.tolerance", 1e-3),
    ],
)
def test_a_different_sweep_is_refused_by_name(file, out, key, value):
    before = contents(out)
    with pytest.raises(mvvjax.InputError, match=re.escape(f"{out}: holds a different sweep (it differs in {key})")):
        mvvjax.sweep(file, out, overrides={key: value})
    assert contents(out) == before


@pytest.mark.parametrize("name", ["results.csv", "manifest.json", "energy.png"])
def test_someone_elses_file_is_not_replaced(file, tmp_path, name):
    (tmp_path / name).write_text('{"mine": 1}')
    before = contents(tmp_path)
    with pytest.raises(mvvjax.InputError, match=f"holds {name}"):
        mvvjax.sweep(file, tmp_path)
    assert contents(tmp_path) == before


def test_a_file_cannot_be_the_folder(file):
    with pytest.raises(mvvjax.InputError, match="is a file"):
        mvvjax.sweep(file, file)


def test_a_folder_in_use_is_refused(file, tmp_path, capsys):
    codes, out = [], str(tmp_path / "out")
    mvvjax.sweep(file, out, progress=lambda *_: codes.append(main(["sweep", str(file), "--out", out])))
    assert set(codes) == {2}
    assert f"{out}: another run is writing" in capsys.readouterr().err


def test_after_a_full_disk_at_any_write_the_same_command_goes_on(file, tmp_path, unbroken, monkeypatch, capsys):
    def fill_disk_after(writes):
        room = iter(range(writes))

        def fsync(_):
            if next(room, None) is None:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        return fsync

    for writes in range(30):
        command = ["sweep", str(file), "--out", str(tmp_path / str(writes))]
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fill_disk_after(writes))
            code = main(command)
        if code == 0:
            break
        assert (code, "No space left" in capsys.readouterr().err) == (2, True)
        assert main(command) == 0
        assert rows_without_time(tmp_path / str(writes)) == rows_without_time(unbroken)
    assert 8 <= writes < 29


def test_a_search_cut_short_by_ctrl_c_is_not_stored(file, tmp_path, monkeypatch, capsys, ctrl_c):
    search = BranchAndBound.run

    def interrupted_at_the_second_point(self, should_stop):
        return ctrl_c() if self.evaluator.problem.link.gains.max() < 1e-10 else search(self, should_stop)

    monkeypatch.setattr(BranchAndBound, "run", interrupted_at_the_second_point)
    assert main(["sweep", str(file), "--out", str(tmp_path), "--set", "sweep.methods=exact"]) == 130
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert [row["draws"] for row in Chosen(tmp_path).summary] == [6, 0]
    assert main(["plot", str(tmp_path)]) == 0
    assert "6 of 12 rows" in capsys.readouterr().out


def test_the_stored_sample_of_format_1_still_opens(file):
    spec, summary = (chosen := Chosen(STORED_SAMPLE)).spec, chosen.summary
    written = read_csv(STORED_SAMPLE / "results.csv")
    assert [row["energy_j_mean"] for row in summary] == [float(row["energy_j"]) for row in written]
    requests = read_sweep(file, {}).points[0].population.requests(spec.seed, range(1))
    assert requests[0].tolist() == [float(view) for view in written[0]["requests"].split()]


def test_other_package_versions_are_remembered_and_a_newer_format_is_refused(file, out):
    path = out / "manifest.json"
    manifest = json.loads(path.read_text())
    older = manifest["versions"] | {"jax": "0.0.1"}
    path.write_text(json.dumps(manifest | {"versions": older}))
    mvvjax.sweep(file, out)
    assert json.loads(path.read_text())["earlier_versions"] == [older]
    path.write_text(json.dumps({"format_version": 5}))
    for opens in (Chosen, lambda folder: mvvjax.sweep(file, folder)):
        with pytest.raises(mvvjax.InputError, match="upgrade mvvjax"):
            opens(out)


@pytest.mark.parametrize("has_manifest", [True, False])
def test_a_sweep_begun_with_the_first_release_goes_on_with_the_same_draws(file, tmp_path, has_manifest):
    shutil.copytree(RELEASED_SAMPLE, tmp_path / "out")
    if not has_manifest:
        (tmp_path / "out" / "manifest.json").unlink()
    result = mvvjax.sweep(file, tmp_path / "out", overrides={"sweep.draws": 3})
    assert (result.reused, result.computed) == (2, 4)
    assert [row for row in read_csv(result.folder / "results.csv") if row["draw"] == "0"] == [
        row | LATER_COLUMNS for row in read_csv(RELEASED_SAMPLE / "results.csv")
    ]
    fresh = rows_without_time(mvvjax.sweep(file, tmp_path / "fresh", overrides={"sweep.draws": 3}).folder)
    for old, new in zip(rows_without_time(result.folder), fresh, strict=True):
        assert old["requests"] == new["requests"] and float(old["energy_j"]) == pytest.approx(float(new["energy_j"]))


@pytest.mark.parametrize("records_inputs", [True, False])
def test_chunks_that_were_solved_for_other_requests_do_not_pass(tmp_path, records_inputs):
    text = SWEEP.replace("count = 3\nzipf = 1", 'requests_file = "q.csv"').replace("draws = 6", "")
    for out, table in (("a", "1,2,3\n2,2,2\n"), ("b", "1,1,1\n1.5,2.5,3\n")):
        (tmp_path / "q.csv").write_text(table)
        right = rows_without_time(mvvjax.sweep(write_sweep(tmp_path, text), tmp_path / out).folder)
    for path in (tmp_path / "a/chunks").iterdir():
        chunk = {key: value for key, value in json.loads(path.read_text()).items() if records_inputs or key != "inputs"}
        (tmp_path / "b/chunks" / path.name).write_text(json.dumps(chunk))
    assert not len(mvvjax.load_sweep(tmp_path / "b").arrays("server")["draw"])
    assert mvvjax.sweep(tmp_path / "sweep.toml", tmp_path / "b").computed == 4
    assert rows_without_time(tmp_path / "b") == right


def test_a_shortage_of_memory_is_not_stored_for_good(file, tmp_path, monkeypatch, unbroken):
    with monkeypatch.context() as patch:
        patch.setattr(memory, "fits", lambda _: False)
        with pytest.raises(mvvjax.InputError, match="GB here"):
            mvvjax.sweep(file, tmp_path / "out")
    assert mvvjax.sweep(file, tmp_path / "out").computed == 12
    assert rows_without_time(tmp_path / "out") == rows_without_time(unbroken)


def test_the_folder_stays_where_it_was_named(file, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    assert mvvjax.sweep(file, "a").folder == Path("a")
    result = mvvjax.sweep(file, "b", progress=lambda *_: os.chdir(tmp_path / "elsewhere"))
    assert result.folder == tmp_path / "b" and len(read_csv(tmp_path / "b/results.csv")) == 12


def test_the_defaults_are_those_that_stored_sweeps_ran_with():
    """A new setting is listed here. A changed default needs its line in the table, and new revisions of methods."""
    defaults = jax.tree.map(lambda leaf: np.asarray(leaf).item(), dataclasses.asdict(Solver()))
    unset = {key for key, value in defaults.items() if value is None}
    later = {"candidates": 12, "dc_states": 32, "price_step": 0.3, "steps_per_look": 5, "restart_bias": 1.5}
    assert defaults == FIRST_SOLVER_DEFAULTS | CHANGED_SOLVER_DEFAULTS | dict.fromkeys(unset) | later


def test_rows_of_a_first_default_never_mix_with_those_of_the_present_one(file, out):
    first = {"solver.step_schedule": FIRST_SOLVER_DEFAULTS["step_schedule"]}
    assert mvvjax.load_sweep(out).scenario(0, 0).solver.step_schedule.start == Solver().step_schedule.start
    with pytest.raises(mvvjax.InputError, match="it differs in solver.step_schedule"):
        mvvjax.sweep(file, out, overrides=first)
    # A folder from before the change does not say whether its file set the schedule, and goes on either way.
    manifest = json.loads((out / "manifest.json").read_text())
    del manifest["changed_defaults"]
    (out / "manifest.json").write_text(json.dumps(manifest))
    assert mvvjax.sweep(file, out, overrides=first).computed == 0
    assert mvvjax.load_sweep(out).scenario(0, 0).solver.step_schedule.start == 0.06


def test_a_file_system_without_locks_is_named(tmp_path, monkeypatch):
    def without_flock(*_, **__):
        raise NotImplementedError

    monkeypatch.setattr("filelock.FileLock.acquire", without_flock)
    with pytest.raises(mvvjax.InputError, match="its file system has no locks"):
        mvvjax.sweep(write_sweep(tmp_path), tmp_path / "out")
