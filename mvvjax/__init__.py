"""Certified, batched and differentiable optimisation of multi-view video multicast."""

from mvvjax.allocation.allocate import allocate
from mvvjax.io.result_file import load_result, save_result
from mvvjax.io.scenario_file import load
from mvvjax.model.channel import Channel
from mvvjax.model.errors import InputError
from mvvjax.model.grid import ViewGrid
from mvvjax.model.scenario import Scenario
from mvvjax.model.schedule import Schedule
from mvvjax.model.solution import Allocation, Solution
from mvvjax.model.solver import Solver
from mvvjax.model.status import Status

__all__ = [
    "Allocation",
    "Channel",
    "InputError",
    "Scenario",
    "Schedule",
    "Solution",
    "Solver",
    "Status",
    "ViewGrid",
    "load",
    "load_result",
    "save_result",
    "allocate",
]
