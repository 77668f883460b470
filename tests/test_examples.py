"""The example scripts at a small size, and every Python snippet of the manual's Python pages."""

import re
from pathlib import Path

import pytest
from examples import learn_start, map_schedules, place_access_point

ROOT = Path(__file__).parents[1]


def run_small(example, tmp_path):
    figures = example(tmp_path / "plot.png", True)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    return figures


def test_descent_places_the_access_point_as_well_as_a_grid(tmp_path):
    figures = run_small(place_access_point.place, tmp_path)
    assert 0 < figures["descent_j"] <= figures["grid_search_j"] * 1.01


def test_learned_and_random_starts_give_valid_answers(tmp_path):
    excesses = [value for name, value in run_small(learn_start.learn, tmp_path).items() if "excess" in name]
    assert len(excesses) == 4 and all(-1e-5 < excess < 10 for excess in excesses)


def test_the_default_schedules_are_near_the_optimum(tmp_path):
    figures = run_small(map_schedules.survey, tmp_path)
    assert figures["best excess"] <= figures["default excess"] < 0.02


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/learning.md"])
def test_the_snippets_run(page, monkeypatch, tmp_path):
    snippets = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    monkeypatch.chdir(tmp_path)
    names = {}
    for snippet in snippets:
        exec(compile(snippet, page, "exec"), names)
    assert "mvvjax" in names
