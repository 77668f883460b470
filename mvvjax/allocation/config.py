"""The part of a `Solver` that an allocation is compiled for."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mvvjax.model.arrays import STATIC, pytree
from mvvjax.model.schedule import Optimiser, tabulate
from mvvjax.model.shapes import Floats, Scalar
from mvvjax.model.solver import FIRST_ORDER_STEPS, NEWTON_STEPS, Solver


@pytree
@dataclass(frozen=True, eq=False)
class AllocatorConfig:
    allocator: str = field(default="newton", metadata=STATIC)
    precision: str = field(default="float64", metadata=STATIC)
    max_steps: int = field(default=NEWTON_STEPS, metadata=STATIC)
    optimiser: Any = field(default=None, metadata=STATIC)
    tolerance: Scalar | None = None
    smoothing: Scalar | None = None
    step_sizes: Floats = None
    result_eps: Scalar = np.finfo(np.float64).eps
    threshold_w: Scalar = np.float64(np.inf)  # a mean power that the bounds must not leave between them


def config_of(solver: Solver) -> AllocatorConfig:
    steps = solver.max_steps or (NEWTON_STEPS if solver.allocator == "newton" else FIRST_ORDER_STEPS)
    optimiser, step_sizes = None, None
    if solver.allocator == "gradient":
        step = np.array(1.0) if solver.dual_step is None else solver.dual_step
        if isinstance(step, Optimiser):
            optimiser = step.value
        else:
            step_sizes = tabulate("solver.dual_step", step, steps)
    return AllocatorConfig(
        solver.allocator, solver.precision, steps, optimiser, solver.tolerance, solver.smoothing, step_sizes
    )
