"""Certified, batched and differentiable optimisation of multi-view video multicast."""

from mvvjax.allocation.allocate import allocate
from mvvjax.allocation.scheduler import Scheduler
from mvvjax.experiments.replay import replay
from mvvjax.experiments.sweeps.run import sweep
from mvvjax.io.channel_table import read_channel
from mvvjax.io.result_file import load_result, save_result
from mvvjax.io.scenario_file import load, load_with_source
from mvvjax.io.trace_file import read_trace
from mvvjax.model.channel import Channel
from mvvjax.model.errors import InputError
from mvvjax.model.grid import ViewGrid
from mvvjax.model.scenario import Scenario
from mvvjax.model.schedule import Schedule
from mvvjax.model.solution import Allocation, Solution
from mvvjax.model.solver import Solver
from mvvjax.model.status import Status
from mvvjax.solve import frontier, soft_select, solve

__all__ = [
    "Allocation",
    "Channel",
    "InputError",
    "Scenario",
    "Schedule",
    "Scheduler",
    "Solution",
    "Solver",
    "Status",
    "ViewGrid",
    "allocate",
    "frontier",
    "load",
    "load_result",
    "load_with_source",
    "read_channel",
    "read_trace",
    "replay",
    "save_result",
    "soft_select",
    "solve",
    "sweep",
]
