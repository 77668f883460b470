"""Figures and tables that are chosen from a folder, and the marks that keep them honest."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from sweep_samples import DROPS, contents

import mvvjax
from mvvjax import InputError
from mvvjax.cli.main import main
from mvvjax.methods.table import METHODS
from mvvjax.plots.latex import latex_text
from mvvjax.plots.lines import lines_of

PEAK, RATE = "link.peak_power_w", "video.rate_bps"
AT = {RATE: 2e7}
AWKWARD = '[a_b] 5% & $x^2$ #1 \\input{x} ~ <γΔ> é--"q" | *'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Under the lower peak, some draws have no answer, and more have none by `server`."""
    vary = {PEAK: [0.15, 40], RATE: [1e7, 2e7]}
    overrides = {"sweep.methods": ["exact", "server"], "sweep.vary": vary, "sweep.draws": 10}
    return mvvjax.sweep(tomllib.loads(DROPS), tmp_path_factory.mktemp("sweep"), overrides=overrides).folder


@pytest.fixture
def stored(folder):
    return mvvjax.load_sweep(folder)


def energies_mj(stored):
    """[methods, peaks, draws] at the higher rate, with NaN for no answer."""
    found = 1e3 * np.array([[stored.arrays(name, point)["energy_j"] for point in (1, 3)] for name in stored.methods])
    return np.where(np.isfinite(found), found, np.nan)


def texts_of(figure):
    return [each.get_text() for axes in figure.axes for each in axes.texts]


def test_a_mean_that_leaves_draws_out_is_marked_with_its_count(stored):
    energies, figure = energies_mj(stored), stored.plot(at=AT)
    counts = np.isfinite(energies[:, 0]).sum(axis=1)
    assert 0 < counts[1] < counts[0] < 10 and np.isfinite(energies[:, 1]).all()
    (axes,) = figure.axes
    np.testing.assert_allclose(axes.collections[-1].get_offsets(), [[0.15, np.nanmean(own[0])] for own in energies])
    assert sorted(map(int, re.findall(r"\d+", " ".join(texts_of(figure))))) == sorted(counts)
    assert "a mean of only the draws with an answer" in figure.get_suptitle()
    whole = stored.plot(at=AT | {PEAK: 40})
    assert not texts_of(whole) and "only" not in whole.get_suptitle()


@pytest.mark.parametrize(("draws", "axis"), [("common", 0), ("throughout", (0, 1))])
def test_means_can_be_over_the_draws_that_all_answer(stored, draws, axis):
    energies = energies_mj(stored)
    expected = np.nanmean(energies + 0 * energies.sum(axis=axis, keepdims=True), axis=2)
    np.testing.assert_allclose([line.get_ydata() for line in stored.plot(at=AT, draws=draws).axes[0].lines], expected)


def test_the_summary_has_the_common_mean_too(stored, folder):
    energies, frame = energies_mj(stored), pytest.importorskip("pandas").read_csv(folder / "summary.csv")
    rows, is_common = frame[frame["point"] == 1], np.isfinite(energies[:, 0]).all(axis=0)
    np.testing.assert_allclose(1e3 * rows["common_energy_j_mean"], energies[:, 0, is_common].mean(axis=1))
    assert rows["common_energy_j_draws"].tolist() == [is_common.sum()] * 2


def test_an_excess_over_an_unproven_answer_says_so(tmp_path, capsys):
    (tmp_path / "sweep.toml").write_text(DROPS.replace('["server"]', '["exact", "server"]'))
    vary = "sweep.vary.solver.time_limit_s=[0, 60]"
    assert main(["sweep", str(tmp_path / "sweep.toml"), "--out", str(tmp_path / "out"), "--set", vary]) == 0
    assert "† In some draws, exact is not proven optimal" in capsys.readouterr().out
    stored = mvvjax.load_sweep(tmp_path / "out")
    figure = stored.plot("excess", labels={"exact": "Ours"})
    assert [(each.get_text(), each.xy[0]) for each in figure.axes[0].texts] == [("†", 0)]
    assert "Ours is not proven" in figure.get_suptitle() and figure.axes[0].get_ylabel() == "Energy above Ours (%)"
    assert stored.to_latex("excess").count(r"^{\dagger}") == 1


def test_a_distribution_is_the_share_of_all_draws_at_or_under_each_value(stored):
    (axes,) = stored.plot(at=AT | {PEAK: 0.15}, distribution=True).axes
    for line, own in zip(axes.lines, energies_mj(stored)[:, 0], strict=True):
        x, y = line.get_data()
        assert [y[x <= each].max() for each in own[np.isfinite(own)]] == [
            np.mean(own <= each) for each in own[np.isfinite(own)]
        ]
        assert y[-1] == np.isfinite(own).mean()


def test_the_quantity_the_axis_the_methods_and_their_labels_are_chosen(stored):
    figure = stored.plot("views", x=RATE, methods=["server"], labels={"server": "$5"}, size=(8, 3), scale="log")
    assert figure.get_size_inches().tolist() == [8, 3]
    left, right = figure.axes
    assert (right.get_title(), right.get_xlabel(), left.get_ylabel()) == (
        "Peak power: 40 W",
        "Rate of a view (Mbit/s)",
        "Views sent",
    )
    views = np.mean([len(set(each)) for each in stored.arrays("server", 3)["requests"]])
    (line,) = right.lines
    assert line.get_xydata().tolist() == [[10, pytest.approx(views)], [20, pytest.approx(views)]]
    assert (line.get_label(), right.get_yscale()) == (r"\$5", "log")


def test_the_command_writes_a_column_s_figure_and_a_table(folder, stored, tmp_path):
    settings, before = dict(matplotlib.rcParams), contents(folder)
    pdf, table = tmp_path / "figure.pdf", tmp_path / "table.tex"
    words = ["--at", f"{RATE}=2e7", "--label", f"server={AWKWARD}", "--size", "IEEE", "--out", pdf, "--table", table]
    assert main(["plot", str(folder), *map(str, words)]) == 0
    assert contents(folder) == before and dict(matplotlib.rcParams) == settings
    assert 250 < float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf.read_bytes())[1]) <= 252 / 72.27 * 72
    assert all(b"/Type3" not in each.read_bytes() for each in (pdf, *folder.glob("*.pdf")))
    assert table.read_text(encoding="utf-8") == stored.to_latex(at=AT, labels={"server": AWKWARD})
    cells = re.findall(r"\$([\d.]+) \\pm", table.read_text(encoding="utf-8"))
    np.testing.assert_allclose(np.array(cells, float), np.nanmean(energies_mj(stored), axis=2).T.ravel(), rtol=5e-3)
    figure = stored.plot(
        at=AT, size="ieee", labels={"server": "A long name for a baseline", "exact": "And for ours too"}
    )
    figure.draw_without_rendering()
    sizes = {
        each.get_fontsize() for each in figure.findobj(matplotlib.text.Text) if each.get_text() and each.get_visible()
    }
    assert 6 < min(sizes) <= max(sizes) == 8 and figure.legends[0].get_window_extent().width <= figure.bbox.width


def test_users_text_stays_text_in_latex():
    assert latex_text(r"\input{x} 5% a_b--c") == r"{\textbackslash{}input\{x\} 5\% a\_b-{}-c}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_table_compiles_with_no_package(stored, tmp_path):
    greek = "".join(map(chr, range(ord("Α"), ord("ω") + 1))).translate(dict.fromkeys([0x3A2, *range(0x3AA, 0x3B1)]))
    table = stored.to_latex("excess", methods=["server", "exact"], labels={"server": AWKWARD + "`", "exact": greek})
    (tmp_path / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}", "utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, check=True, capture_output=True)


def test_curves_differ_without_their_colours():
    lines = lines_of([*METHODS, *"abcdefg"]).values()
    assert len({line.marker for line in lines}) == len(lines)
    assert len({line.dashes for line in lines}) >= len(lines) - 1


@pytest.mark.parametrize(
    ("choice", "complaint"),
    [
        ({"quantity": "energi"}, "quantity: 'energi' is unknown; did you mean 'energy'"),
        ({"quantity": "utility"}, "has no utility"),
        ({"x": "users.count"}, "x: 'users.count' is unknown"),
        ({"at": {PEAK: 3}}, r"at: link.peak_power_w takes \[0.15, 40\], and not 3"),
        ({"at": [PEAK]}, "at: must be a dictionary"),
        ({"methods": ["dc"]}, "methods: 'dc' is unknown"),
        ({"methods": []}, "methods: must be a list"),
        ({"labels": {"dc": "DC"}}, "labels: 'dc' is unknown"),
        ({"labels": ["DC"]}, "labels: must be a dictionary"),
        ({"size": "a4"}, "size: must be ieee"),
        ({"size": (3, 3000)}, "size: must be ieee"),
        ({"draws": 5}, "draws: 5 is unknown"),
        ({"distribution": True, "x": PEAK}, "x: a distribution"),
    ],
)
def test_a_choice_that_the_sweep_lacks_is_named(stored, choice, complaint):
    with pytest.raises(InputError, match=complaint):
        stored.plot(**choice)


def test_a_copied_summary_is_marked_as_its_chunks_would_be(folder, stored, tmp_path):
    shutil.copy(folder / "manifest.json", tmp_path)
    lines = [line.split(",") for line in (folder / "summary.csv").read_text().splitlines()]
    released = lines[0].index("at_optimum_share") + 1
    (tmp_path / "summary.csv").write_text("\n".join(",".join(line[:released]) for line in lines))
    copy = mvvjax.load_sweep(tmp_path)
    assert [copy.to_latex(name) for name in ("energy", "excess")] == [
        stored.to_latex(name) for name in ("energy", "excess")
    ]
    with pytest.raises(InputError, match="draws: needs each draw's row"):
        copy.plot(draws="common")


def test_rows_that_were_stored_without_a_quantity_say_so():
    with pytest.raises(InputError, match="stored without airtime"):
        mvvjax.load_sweep(Path(__file__).parents[1] / "data" / "sweep-v2").plot("airtime")
