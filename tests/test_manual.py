"""What writes measured figures into the manual, and what judges them."""

import dataclasses
import re

import manual
import numpy as np
import pytest
from benchmarks import against_brute_force
from benchmarks.conic import Peer
from examples import paper_claims
from support import tiny_cell

import mvvjax

PAGE = "Before\n<!-- measured: one -->\nold\n<!-- end -->\n<!-- measured: other -->\nkept\n<!-- end -->\n"


def test_a_block_is_replaced_and_one_with_no_place_changes_nothing(tmp_path):
    (page := tmp_path / "README.md").write_text(PAGE)
    with pytest.raises(LookupError, match="no place for third"):
        manual.publish({"one": "new\n", "third": ""}, [], tmp_path)
    assert page.read_text() == PAGE
    manual.publish({"one": "\\1 new\n"}, [], tmp_path)
    assert page.read_text() == PAGE.replace("old\n", "\n\\1 new\n\n")


def test_no_block_of_the_manual_is_empty_or_shows_a_wrong_answer():
    for page in (manual.ROOT / "README.md", *(manual.ROOT / "docs").glob("*.md")):
        for name, text in re.findall(r"measured: ([\w-]+) -->\n(.*?)<!-- end", page.read_text("utf-8"), re.DOTALL):
            assert text.strip() and "WRONG" not in text, name


def test_a_peer_is_timed_at_its_quickest_setting_that_is_right():
    peer = Peer()
    assert peer.best([lambda: 3, lambda: np.inf, lambda: 2]) == (2, 2)
    assert peer.best([lambda: 5, lambda: 1, lambda: np.inf]) == (0, 5)
    assert peer.best([lambda: np.inf] * 3)[0] is None


def test_the_check_against_brute_force_notices_a_dearer_answer(monkeypatch):
    scenario = tiny_cell(0)
    assert against_brute_force.verdict(scenario, "energy", "exact") == "optimal"
    best = mvvjax.solve(scenario)
    monkeypatch.setattr(mvvjax, "solve", lambda *_: dataclasses.replace(best, energy_j=1.001 * best.energy_j))
    assert against_brute_force.verdict(scenario, "energy", "exact") == "WRONG"


def test_a_trend_is_seen_only_beyond_the_noise():
    first, noise = np.full(100, 10.0), np.resize([-3, 3], 100)
    values = {"dc-plain": [first, first + 2], "server": [first, first + 0.1 + noise], "user": [first, first - 2]}
    found = paper_claims.trend("", "", 1, lambda *_: {name: np.array(each) for name, each in values.items()})
    assert found == "**Seen only for** `dc-plain`: +20%, +1.0%, -20%"
