"""The example scripts at a small size, and every Python snippet of the manual's Python pages."""

import re
from pathlib import Path

import jax
import pytest
from examples import learn_start, map_schedules, place_access_point

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def default_promotion():
    """These are users' programs, written for JAX as it comes."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


def run_small(example, tmp_path):
    figures = example(tmp_path / "plot.png", True)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    return figures


def test_descent_places_the_access_point_as_well_as_a_grid(tmp_path):
    figures = run_small(place_access_point.place, tmp_path)
    assert 0 < figures["descent_j"] <= figures["grid_search_j"] * 1.01


def test_a_learned_start_helps_under_a_high_first_penalty(tmp_path):
    figures = run_small(learn_start.learn, tmp_path)
    excess = {name.removeprefix("mean excess, "): value for name, value in figures.items()}
    assert all(-1e-5 < excess[f"{start} start, first penalty 0.02"] < 0.03 for start in ("random", "learned"))
    assert -1e-5 < excess["learned start, first penalty 0.3"] < excess["random start, first penalty 0.3"] / 2


def test_the_default_schedules_are_near_the_optimum_and_others_are_not(tmp_path):
    figures = run_small(map_schedules.survey, tmp_path)
    assert figures["default excess"] < 0.005 < figures["worst excess"]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/learning.md"])
def test_the_snippets_run(page, monkeypatch, tmp_path):
    snippets = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    monkeypatch.chdir(tmp_path)
    names = {}
    for snippet in snippets:
        exec(compile(snippet, page, "exec"), names)
    assert "mvvjax" in names
