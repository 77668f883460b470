"""What a caller asks of a method, besides the problem."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax

from mvvjax.allocation import AllocatorConfig
from mvvjax.jaxtools.clock import Deadline
from mvvjax.model.solver import Solver
from mvvjax.selection.work import WorkMeter
from mvvjax.shapes import Flag, UserByView


def no_progress(_: str) -> None:
    pass


@dataclass(frozen=True, eq=False)
class SolveRequest:
    method: str
    solver: Solver
    config: AllocatorConfig  # of the allocation that is returned
    start: UserByView | None = None
    warm_start: UserByView | None = None
    window: int | None = None  # how many views surround a request, at most; None for all
    valid: Flag = True  # whether traced inputs kept the rules that could not raise
    deadline: Deadline = field(default_factory=Deadline)
    history: bool = False
    progress: Callable[[str], None] = no_progress
    proposed: Any = None  # what the user's own method returned, not yet checked
    meter: WorkMeter = field(default_factory=WorkMeter)

    def is_served_at(self, tolerance: float) -> bool:
        """Whether a method's own allocations at this tolerance are just as the caller would have them."""
        asked, used = map(jax.tree.flatten, (self.config, AllocatorConfig(tolerance=tolerance)))
        # The structures first, which tell an array of step sizes from none.
        return self.warm_start is None and asked[::-1] == used[::-1]
