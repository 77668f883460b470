"""Rows of two revisions of a method are never mixed, and none is lost."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from sweep_samples import contents, read_csv, write_sweep

import mvvjax
from mvvjax import Status
from mvvjax.methods.table import METHODS
from mvvjax.sweeps import cover, run
from mvvjax.sweeps.rows import failure, joined

# Of release 26f2a8a, in format 2. Its `auto` had no time to search, and its own method raised on every draw.
RELEASED_SAMPLE = Path(__file__).parents[1] / "data" / "sweep-v2-to-go-on"
HURRIED = {
    "sweep.methods": ["auto", "server"],
    "solver.time_limit_s": 0,
    "sweep.objective": "utility",
    "budget.server_j": 0.0055,
    "sweep.vary.channel.path_loss_db": [110],
}


@pytest.fixture(autouse=True)
def without_plots(monkeypatch):
    monkeypatch.setattr(run, "draw_plots", lambda *_: None)


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(RELEASED_SAMPLE, tmp_path / "out")


def go_on(out, **options):
    return mvvjax.sweep(write_sweep(out.parent), out, overrides=HURRIED, **options)


def test_an_earlier_revision_opens_whole_and_only_its_unproven_rows_are_solved_again(out, caplog):
    before, old_chunks = mvvjax.load_sweep(out).arrays("auto"), contents(out / "chunks")
    is_open = before["status"] != Status.OPTIMAL
    assert before["draw"].tolist() == list(range(6)) and set(before["revision"]) == {1} and 1 < is_open.sum() < 6

    assert go_on(out).computed == is_open.sum()
    assert f"of auto that are solved again, since it is now at revision {METHODS['auto'].revision}" in caplog.text
    assert f": {is_open.sum()}. " in caplog.text and "server" not in caplog.text
    assert old_chunks.items() <= contents(out / "chunks").items()
    after = mvvjax.load_sweep(out).arrays("auto")
    np.testing.assert_array_equal(after["revision"], np.where(is_open, METHODS["auto"].revision, 1))
    np.testing.assert_array_equal(after["requests"], before["requests"])
    assert json.loads((out / "manifest.json").read_text())["revisions"]["auto"] == METHODS["auto"].revision

    caplog.clear()
    assert go_on(out).computed == 0 and not caplog.text


def test_a_folder_that_is_half_solved_again_opens_as_it_was(out):
    def stop_after_one_row(done, total):
        if list(out.glob("chunks/*_r*")):
            raise KeyboardInterrupt

    before = mvvjax.load_sweep(out).arrays("auto")
    with pytest.raises(KeyboardInterrupt):
        go_on(out, progress=stop_after_one_row)
    np.testing.assert_equal(mvvjax.load_sweep(out).arrays("auto"), before)
    assert go_on(out).computed == (before["status"] != Status.OPTIMAL).sum() - 1


def test_each_revision_goes_on_from_its_own_rows(out, monkeypatch):
    count, now = go_on(out).computed, METHODS["auto"]
    written = read_csv(out / "results.csv")
    monkeypatch.setitem(METHODS, "auto", dataclasses.replace(now, revision=now.revision + 1))
    assert go_on(out).computed == count
    monkeypatch.setitem(METHODS, "auto", now)
    assert go_on(out).computed == 0 and read_csv(out / "results.csv") == written


def test_a_failure_that_an_earlier_format_stored_is_tried_once_more(out):
    assert (mvvjax.load_sweep(out).arrays("mine")["status"] == Status.ERROR).sum() == 6
    go_on(out)
    assert [go_on(out, methods={"mine": lambda _: 1 / 0}).computed for _ in range(2)] == [6, 0]


def test_scattered_proofs_are_not_kept_at_the_price_of_many_files():
    proven, unproven = (failure(range(1), "energy", status, "") for status in (Status.OPTIMAL, Status.FEASIBLE))
    assert cover.proofs_among(joined([proven, unproven] * 10)).sum() == 10
    assert not cover.proofs_among(joined([proven, unproven] * 100))
