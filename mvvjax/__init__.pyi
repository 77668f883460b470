# The public names.
from .api import allocate as allocate
from .api import frontier as frontier
from .api import soft_select as soft_select
from .api import solve as solve
from .channels.source import ChannelSource as ChannelSource
from .io.compilation_cache import enable_cache as enable_cache
from .io.result_file import load_result as load_result
from .io.result_file import save_result as save_result
from .io.scenario.channel_table import read_channel as read_channel
from .io.scenario.file import load as load
from .io.scenario.file import load_with_source as load_with_source
from .io.traces.file import Trace as Trace
from .io.traces.file import read_trace as read_trace
from .model.channel import Channel as Channel
from .model.errors import InputError as InputError
from .model.grid import ViewGrid as ViewGrid
from .model.scenario import Scenario as Scenario
from .model.schedule import Schedule as Schedule
from .model.solution import Allocation as Allocation
from .model.solution import Frontier as Frontier
from .model.solution import History as History
from .model.solution import Restarts as Restarts
from .model.solution import SoftSelection as SoftSelection
from .model.solution import Solution as Solution
from .model.solution import Work as Work
from .model.solver import Solver as Solver
from .model.status import Status as Status
from .online.replay import Course as Course
from .online.replay import Replay as Replay
from .online.replay import replay as replay
from .online.scheduler import Scheduler as Scheduler
from .online.scheduler import SchedulerState as SchedulerState
from .online.scheduler import Slot as Slot
from .sweeps.run import SweepResult as SweepResult
from .sweeps.run import sweep as sweep

__version__: str
