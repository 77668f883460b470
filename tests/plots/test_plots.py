import dataclasses
import io

import jax
import numpy as np
import pytest
from scenario_samples import write_scenario

import mvvjax
from mvvjax.io.units import energy_text
from mvvjax.model.solution import Frontier
from mvvjax.plots.frontier import frontier_figure
from mvvjax.plots.style import new_figure, plain_text


def points(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_xydata().tolist()


def test_the_solution_plot_shows_requests_sources_and_the_split(tmp_path):
    scenario = mvvjax.load(write_scenario(tmp_path), {"users.selection": [[1], [1, 2.5], [2.5]]})
    solution = mvvjax.solve(scenario)
    views, losses, airtime, split = mvvjax.plot(scenario, solution).axes
    assert points(views, "request, received") == [[1, 1], [2.5, 3]]
    assert points(views, "request, synthesised") == [[1.5, 2]]
    assert points(views, "source") == [[1, 2], [2.5, 2]]
    assert points(views, "virtual view sent")[0][0] == 2.5
    assert [bar.get_width() for bar in split.patches] == pytest.approx([solution.transmit_j * 1e3, 1, 2])
    np.testing.assert_allclose(losses.lines[0].get_xydata(), [[110, 1], [110, 2], [110, 3]])
    shares = solution.time_s.mean(axis=0)[[0, 3]] / 0.1
    bars = [(bar.get_center()[0], bar.get_height()) for bar in airtime.patches]
    np.testing.assert_allclose(bars, np.transpose([[1, 2.5], 100 * shares]))


PANELS = ("objective", "penalised_objective", "penalty_j", "step_size", "gap")


def with_history(tmp_path, **settings):
    scenario = mvvjax.load(write_scenario(tmp_path), {"solver.restarts": 3, "solver.stages": 4})
    return mvvjax.solve(scenario, method="dc-plain", solver=scenario.solver.replace(**settings), history=True)


def test_the_history_plot_shows_every_restart(tmp_path):
    solution = with_history(tmp_path)
    panels = mvvjax.plot_history(solution).axes
    for axes, name in zip(panels, PANELS, strict=True):
        np.testing.assert_array_equal([line.get_ydata() for line in axes.lines], getattr(solution.history, name))
    best = np.argmin(solution.restarts.energy_j)
    assert panels[0].lines[best].get_label() == f"restart {best + 1}, the best"
    # As an earlier result file holds it.
    earlier = dataclasses.replace(solution, history=mvvjax.History(*solution.history))
    assert len(mvvjax.plot_history(earlier).axes) == 3


def test_several_schedules_share_one_picture(tmp_path):
    runs = {"_short $x^$": with_history(tmp_path, step_schedule=0.1), 2: with_history(tmp_path, step_schedule=0.7)}
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *runs.values())
    for given, labels in [
        (runs, [r" _short \$x^\$", "2"]),
        ([*runs.values()], ["run 1", "run 2"]),
        (batch, ["run 1", "run 2"]),
    ]:
        figure = mvvjax.plot_history(given)
        assert [line.get_ydata()[0] for line in figure.axes[3].lines] == [0.1] * 3 + [0.7] * 3
        assert [text.get_text().split(":")[0] for text in figure.legends[0].texts] == labels
    mvvjax.plot_history(runs).savefig(tmp_path / "both.png")
    scenario = mvvjax.load(write_scenario(tmp_path))
    for other, reason in [
        (mvvjax.solve(scenario, method="server"), "'b' must be one Solution that was solved with history=True"),
        (mvvjax.solve(scenario, method="server", history=True), "'b' has another objective or another kind"),
    ]:
        with pytest.raises(mvvjax.InputError, match=reason):
            mvvjax.plot_history({"a": runs[2], "b": other})
    with pytest.raises(mvvjax.InputError, match="at least one"):
        mvvjax.plot_history([])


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
