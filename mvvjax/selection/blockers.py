"""Says in words why no valid answer exists, and what would make one."""

import dataclasses
import math
from contextlib import suppress

import numpy as np

from mvvjax.jaxtools import clock
from mvvjax.model.scenario import Scenario
from mvvjax.selection.answer import Options, solution_for
from mvvjax.selection.cell import Cell
from mvvjax.selection.methods import cameras_only, limited_search


def explain_infeasible(scenario: Scenario, cell: Cell, options: Options) -> str:
    silent = np.flatnonzero(cell.link.probabilities @ cell.link.gains == 0)
    if len(silent):
        return f"The gain of {_named(silent)} is 0 in every state, so no power is enough."
    if options.method == "user":
        cell = cameras_only(cell)
    own, left, _ = cell.windows()
    stranded = np.flatnonzero(~(own | left).any(axis=1))
    if cell.utility is None:
        return f"users.max_distance blocks: {_named(stranded)} cannot reach a camera on each side."

    synthesis_j = np.broadcast_to(scenario.user_synthesis_j, cell.reach.shape)
    if options.method == "fixed":
        stranded = np.flatnonzero((cell.reach == 0) & (scenario.selection.sum(axis=1) == 2))
    if len(stranded):
        needed = _at_least(synthesis_j[stranded].max())
        return f"budget.user_j blocks: {_named(stranded)} must synthesise, which takes up to {needed}."

    with suppress(clock.TimeUp), clock.until(options.deadline):
        return _what_would_do(scenario, cell, options, synthesis_j)
    return (
        f"budget.server_j blocks: it is {float(cell.budget_j):.4g} J. The time limit came before the least was found."
    )


def _what_would_do(scenario: Scenario, cell: Cell, options: Options, synthesis_j: np.ndarray) -> str:
    least_j = _least_server_j(scenario, cell, options)
    would_do = f"{_at_least(least_j)} would do" if least_j < math.inf else "the rate needs more than a float holds"
    note = f"budget.server_j blocks: it is {float(cell.budget_j):.4g} J, and {would_do}."
    poor = np.flatnonzero(cell.reach == 0)
    if len(poor) and options.method not in ("fixed", "server"):
        unlimited = dataclasses.replace(cell, reach=np.full_like(cell.reach, cell.grid.size - 1))
        if cell.affords(_least_server_j(scenario, unlimited, options)):
            needed = _at_least(synthesis_j[poor].max())
            note += f" So would a budget.user_j of {needed}, which lets {_named(poor)} synthesise."
    return note


def _least_server_j(scenario: Scenario, cell: Cell, options: Options) -> float:
    server_alone = dataclasses.replace(cell, utility=None, budget_j=np.array(np.inf), user_cost_j=0 * cell.user_cost_j)
    if options.method in ("fixed", "server"):
        y = scenario.selection if options.method == "fixed" else cell.own * 1.0
        return float(solution_for(server_alone, y, options).energy_j)
    return limited_search(server_alone).best.energy_j


def _at_least(energy_j: float) -> str:
    """Rounded up, so that the printed figure is itself enough."""
    unit = 10.0 ** (math.floor(math.log10(energy_j)) - 3)
    return f"{math.ceil(energy_j / unit - 1e-9) * unit:.4g} J"


def _named(users: np.ndarray) -> str:
    shown = ", ".join(str(user + 1) for user in users[:8]) + (f" and {len(users) - 8} more" if len(users) > 8 else "")
    return f"user{'s' * (len(users) > 1)} {shown}"
