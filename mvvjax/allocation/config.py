"""The part of a `Solver` that an allocation is compiled for, and the forms of `newton` that it allows."""

import dataclasses
import enum
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mvvjax.allocation.newton.smoothed import MOST_PASSES
from mvvjax.jaxtools.arrays import STATIC, pytree
from mvvjax.model.schedule import Optimiser, tabulate
from mvvjax.model.solver import FIRST_ORDER_STEPS, NEWTON_STEPS, Solver
from mvvjax.radio.link import Link
from mvvjax.shapes import Floats, Scalar

# From this many states the smoothed method is the quicker one.
SMOOTHED_FROM_STATES = 2048
# Under this many nats for each use of the channel, powers often touch zero and the lean form cycles.
_LEAN_FROM_NATS = 0.1


class Newton(enum.Enum):
    SMOOTHED = enum.auto()
    INTERIOR_POINT = enum.auto()
    LEAN = enum.auto()  # the interior-point method with no barrier on power


@pytree
@dataclass(frozen=True, eq=False)
class AllocatorConfig:
    allocator: str = field(default="newton", metadata=STATIC)
    precision: str = field(default="float64", metadata=STATIC)
    max_steps: int = field(default=NEWTON_STEPS, metadata=STATIC)
    optimiser: Any = field(default=None, metadata=STATIC)
    forms: tuple[Newton, ...] = field(default=(), metadata=STATIC)  # for a traced call, in place of its own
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
        solver.allocator, solver.precision, steps, optimiser, (), solver.tolerance, solver.smoothing, step_sizes
    )


def config_as_plain(solver: Solver, link: Link, rate_bps: Scalar) -> AllocatorConfig:
    """For compiled code that must take the steps of a plain call on a link like this one, at more compilation."""
    config = config_of(solver)
    forms = plain_forms(link, config, link.required_nats(rate_bps).min())
    return dataclasses.replace(config, forms=tuple(forms[:2])) if forms[0] is Newton.LEAN else config


def config_for_bounds(link: Link, least_rate_bps: Scalar, tolerance: float, max_steps: int) -> AllocatorConfig:
    """For compiled code that needs no valid point: one try, in the quickest form."""
    form = plain_forms(link, AllocatorConfig(), link.required_nats(least_rate_bps))[0]
    return AllocatorConfig(max_steps=max_steps, forms=(form,), tolerance=np.float64(tolerance))


def sure_forms(states: int, config: AllocatorConfig) -> list[Newton]:
    """In the order in which they are tried."""
    if config.allocator != "newton" or config.smoothing is not None:
        return [Newton.INTERIOR_POINT]
    forms = [Newton.SMOOTHED, Newton.INTERIOR_POINT][:: 1 if states >= SMOOTHED_FROM_STATES else -1]
    # A caller who allows only a few steps gets only those.
    return forms if config.max_steps >= MOST_PASSES else forms[:1]


def plain_forms(link: Link, config: AllocatorConfig, least_nats: Scalar) -> list[Newton]:
    """A plain call compiles only the attempts that it needs, so it can begin with the quickest."""
    forms = sure_forms(len(link.probabilities), config)
    is_easy = least_nats >= _LEAN_FROM_NATS and not link.limit.is_bounded and link.on_air_w is None
    return [Newton.LEAN, *forms] if is_easy and forms == [Newton.INTERIOR_POINT, Newton.SMOOTHED] else forms
