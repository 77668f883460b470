"""`plot`: the picture of whatever a scenario has led to."""

from typing import TYPE_CHECKING

from mvvjax.model import checks
from mvvjax.model.errors import InputError
from mvvjax.model.pairing import checked_answer
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Frontier, Solution
from mvvjax.online.replay import Replay
from mvvjax.plots.frontier import frontier_figure
from mvvjax.plots.replay import replay_figure
from mvvjax.plots.solution import solution_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(scenario: Scenario, solution: Solution | Frontier | Replay) -> "Figure":
    """Draws what `--plot` does for `mvvjax solve`, `mvvjax frontier` or `mvvjax replay`.

    Args:
        scenario: The one that was solved.
        solution: One result of `solve`, `frontier` or `replay`.

    Returns:
        A Matplotlib figure. Its `savefig` writes it, with no Type 3 font.

    Raises:
        InputError: For a batch, or a solution of another scenario.
    """
    checks.instance("scenario", scenario, Scenario)
    if isinstance(solution, Frontier):
        return frontier_figure(scenario, solution)
    if isinstance(solution, Replay):
        return replay_figure(solution)
    if not isinstance(solution, Solution):
        raise InputError(f"solution: must be a mvvjax.Solution, Frontier or Replay, not {type(solution).__name__}")
    return solution_figure(scenario, checked_answer(scenario, solution))
