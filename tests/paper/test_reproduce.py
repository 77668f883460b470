from pathlib import Path

import numpy as np
import pytest
from sweep_samples import read_csv

import mvvjax
from mvvjax.cli.main import main
from mvvjax.paper import figures, reproduce
from mvvjax.sweeps.checked_points import cell_at
from mvvjax.sweeps.sweep_file import read_sweep


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("name", figures.SWEEPS)
def test_the_shipped_sweeps_have_the_printed_parameters(name, quick):
    paper = mvvjax.load(Path(__file__).parents[2] / "configs" / "paper.toml")
    sweep = read_sweep(
        Path(figures.__file__).with_name(f"{name}.toml"), reproduce._quick_overrides(name) if quick else {}
    )
    assert sweep.spec.draws == (10 if quick else 100)
    assert "exact" in sweep.spec.methods
    keys = ["cameras", "rate_bps", "bandwidth_hz", "slot_s", "server_synthesis_j", "user_synthesis_j", "user_weight"]
    keys += ["server_budget_j", "user_budget_j"] if name.startswith("fig5") else ["max_distance"]
    for values in sweep.spec.grid:
        _, population, scenario, _ = cell_at(sweep, values)
        zipf = population.zipf
        assert all(getattr(scenario, key) == getattr(paper, key) for key in keys)
        defaults = {"users.count": 5, "users.zipf": 1, "video.subdivisions": 5}
        assert [scenario.users, zipf, scenario.subdivisions] == [values.get(*item) for item in defaults.items()]
        scale = {60: 1, 100: 1e-4}[values["channel.path_loss_db"]]
        np.testing.assert_allclose(np.unique(scenario.channel.gains), scale * np.unique(paper.channel.gains))


@pytest.mark.slow
def test_reproduce_draws_every_figure_and_plot_redraws_them(tmp_path, monkeypatch):
    def one_tiny_point(name):
        axis = {"b": {"users.zipf": [1]}, "c": {"video.subdivisions": [2]}}.get(name[-1], {"users.count": [3]})
        fixed = {"video.cameras": 3, "video.subdivisions": 2, "users.count": 3, "solver.restarts": 4}
        overrides = {key: value for key, value in fixed.items() if key not in axis}
        overrides |= {f"sweep.vary.{key}": values for key, values in axis.items()}
        return overrides | {"sweep.methods": ["server"], "sweep.draws": 2}

    monkeypatch.setattr(reproduce, "_quick_overrides", one_tiny_point)
    assert main(["reproduce", "--quick", "--out", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.glob("*.p*")} == {f"fig{n}.{end}" for n in "345" for end in ("png", "pdf")}
    assert [len(read_csv(path)) for path in tmp_path.glob("*/results.csv")] == [4] * 7
    drawn = (tmp_path / "fig4.png").read_bytes()
    (tmp_path / "fig4.png").unlink()
    assert main(["plot", str(tmp_path)]) == 0
    assert (tmp_path / "fig4.png").read_bytes() == drawn == mvvjax.plot_paper(tmp_path, 4)._repr_png_()
    assert main(["plot", str(tmp_path), "--size", "ieee"]) == 2
