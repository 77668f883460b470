"""The example scripts at a small size, and every Python snippet of the manual's Python pages."""

import re
from importlib.util import find_spec
from pathlib import Path

import jax
import pytest
from examples import learn_start, map_schedules, place_access_point, stadium_study
from support import slow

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


@pytest.mark.slow
def test_descent_places_the_access_point_as_well_as_a_grid(tmp_path):
    figures = run_small(place_access_point.place, tmp_path)
    assert 0 < figures["descent_j"] <= figures["grid_search_j"] * 1.01


@pytest.mark.slow
def test_a_network_trained_on_a_sweep_runs_as_a_method(tmp_path):
    figures = run_small(learn_start.learn, tmp_path)
    shortlist, network, server = (figures[f"{name}, mean excess"] for name in ("shortlist", "tuned", "server"))
    assert -1e-5 < shortlist < network < server and figures["tuned, share with no answer"] == 0


@pytest.mark.slow
def test_the_stadium_study_makes_two_figures_and_a_table(tmp_path):
    figures = run_small(stadium_study.study, tmp_path)
    energies_j = {name: figures[f"{name}, energy per slot (J)"] for name in stadium_study.LABELS}
    assert energies_j["exact"] <= min(energies_j.values()) * (1 + 1e-5) < energies_j["equal-time"] < 1
    assert {path.name for path in tmp_path.glob("*.pdf")} == {"plot.pdf", "plot-cdf.pdf"}
    table = (tmp_path / "plot.tex").read_text()
    assert table.count(r"\pm") == 4 * 6 and all(label in table for label in stadium_study.LABELS.values())


@pytest.mark.slow
def test_schedules_are_compared_on_unseen_cells(tmp_path):
    figures = run_small(map_schedules.survey, tmp_path)
    assert max(figures["default, mean excess"], figures["learned, mean excess"]) < 0.03
    # A gradient that is not a number would leave the schedules as they were.
    assert figures["learned, largest change of a schedule, as a logarithm"] > 0.02
    assert figures["worst of the grid, on the training cells"] > 0.005


@pytest.mark.slow
def test_training_through_the_allocation_beats_equal_shares(tmp_path):
    pytest.importorskip("torch")
    from examples import train_torch

    figures = run_small(train_torch.train, tmp_path)
    assert figures["network, dB over 1 mJ"] < figures["equal shares, dB over 1 mJ"] - 0.2


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("python", "channels", "logs", "scheduler")),
        slow("docs/learning.md"),
        slow("docs/real-cells.md"),
    ],
)
def test_the_snippets_run(page, monkeypatch, tmp_path):
    fence = "py(?:thon)?" if find_spec("torch") else "python"  # those marked `py` need PyTorch
    snippets = re.findall(rf"```{fence}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    monkeypatch.chdir(tmp_path)
    names = {}
    for snippet in snippets:
        exec(compile(snippet, page, "exec"), names)
    assert "mvvjax" in names
