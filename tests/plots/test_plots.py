import io

import numpy as np
import pytest
from scenario_samples import write_scenario

import mvvjax
from mvvjax.io.units import energy_text
from mvvjax.model.solution import Frontier
from mvvjax.plots.frontier import frontier_figure
from mvvjax.plots.history import history_figure
from mvvjax.plots.solution import solution_figure
from mvvjax.plots.style import new_figure, plain_text


def points(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_xydata().tolist()


def test_the_solution_plot_shows_requests_sources_and_the_split(tmp_path):
    scenario = mvvjax.load(write_scenario(tmp_path), {"users.selection": [[1], [1, 2.5], [2.5]]})
    solution = mvvjax.solve(scenario)
    views, split = solution_figure(scenario, solution).axes
    assert points(views, "request, received") == [[1, 1], [2.5, 3]]
    assert points(views, "request, synthesised") == [[1.5, 2]]
    assert points(views, "source") == [[1, 2], [2.5, 2]]
    assert points(views, "virtual view sent")[0][0] == 2.5
    assert [bar.get_width() for bar in split.patches] == pytest.approx([solution.transmit_j * 1e3, 1, 2])


def test_the_history_plot_shows_every_restart(tmp_path):
    scenario = mvvjax.load(write_scenario(tmp_path), {"solver.restarts": 3, "solver.stages": 4})
    solution = mvvjax.solve(scenario, method="dc-plain", history=True)
    panels = history_figure(solution).axes
    for axes, values in zip(panels, solution.history, strict=True):
        np.testing.assert_array_equal([line.get_ydata() for line in axes.lines], values)
    best = np.argmin(solution.restarts.energy_j)
    assert panels[0].lines[best].get_label() == f"best restart ({best + 1})"


def test_the_frontier_plot_steps_up_at_each_corner(tmp_path):
    frontier = Frontier(np.array([2e-3, 5e-3]), np.array([4.0, 6.0]), np.zeros((2, 3, 5)), proven=False)
    (axes,) = frontier_figure(mvvjax.load(write_scenario(tmp_path)), frontier).axes
    assert points(axes, "least budget for each utility") == [[2, 4], [5, 6]]
    assert axes.lines[0].get_drawstyle() == "steps-post"
    assert "mJ" in axes.get_xlabel() and "not proven" in axes.get_title()


def test_a_user_s_text_is_never_mathtext_and_stays_in_the_legend():
    figure = new_figure()
    axes = figure.subplots()
    for label in (r"$\broken{$", "_hidden"):
        axes.plot([0, 1], label=plain_text(label))
    assert len(axes.legend().get_texts()) == 2
    figure.savefig(io.BytesIO())


@pytest.mark.parametrize(
    ("joules", "text"),
    [(0, "0 J"), (2.5e-6, "2.5 µJ"), (1e-3, "1 mJ"), (0.99999, "1 J"), (1234, "1.234 kJ"), (3e200, "3e+200 J")],
)
def test_energies_get_a_readable_unit(joules, text):
    assert energy_text(joules) == text
