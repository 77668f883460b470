import io
import itertools

import numpy as np
import pytest

from mvvjax.plots.look import Look
from mvvjax.plots.quantities import QUANTITIES
from mvvjax.plots.sweep import sweep_figure


def figure_for(vary):
    summary = []
    for values, (rank, method) in itertools.product(
        itertools.product(*vary.values()), enumerate(["exact", "$mine$"], 1)
    ):
        estimate = dict.fromkeys(("energy_j_mean", "energy_j_low", "energy_j_high"), 1e-9 * rank * np.prod(values))
        summary.append(
            dict(zip(vary, values, strict=True)) | {"method": method, "draws": 5, "energy_j_draws": 5} | estimate
        )
    figure = sweep_figure(QUANTITIES["energy"], vary, summary, Look())
    figure.savefig(io.BytesIO(), dpi=20)
    return figure


def test_a_few_values_are_panels_on_one_axis_in_words_and_plain_numbers():
    left, right = figure_for({"video.rate_bps": [1e7, 2e7], "users.count": [1, 500]}).axes
    assert (left.get_xlabel(), right.get_title()) == ("Rate of a view (Mbit/s)", "Users K: 500")
    assert left.lines[0].get_xydata().tolist() == [[10, pytest.approx(10)], [20, pytest.approx(20)]]
    assert left.get_ylim() == right.get_ylim() and left.get_ylim()[1] > 20_000
    labels = [label.get_text() for label in left.get_yticklabels()]
    assert {"10", "10,000"} <= set(labels) and not left.xaxis.get_offset_text().get_text()


def test_more_values_are_curves_in_a_panel_for_each_method():
    figure = figure_for({"users.count": [3, 5], "channel.path_loss_db": list(range(97, 89, -1))})
    assert [(axes.get_title(), len(axes.lines)) for axes in figure.axes] == [("exact", 8), (r"\$mine\$", 8)]
    assert figure.legends[0].get_title().get_text() == "Path loss (dB)"
    assert figure.axes[1].lines[0].get_ydata() == pytest.approx([2e-6 * 3 * 90, 2e-6 * 5 * 90])


def test_many_values_are_a_heat_map():
    *panels, bar = figure_for({"users.count": [5, 3], "solver.seed": list(range(1, 41))}).axes
    np.testing.assert_allclose(panels[1].collections[0].get_array(), 2e-6 * np.outer(range(1, 41), [3, 5]))
    assert panels[0].collections[0].norm is panels[1].collections[0].norm and bar.get_ylabel() == "Energy per slot (mJ)"
