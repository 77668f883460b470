"""The solver's settings: the `[solver]` table."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mvvjax.jaxtools.arrays import STATIC, is_traced, pytree
from mvvjax.model import checks
from mvvjax.model.errors import InputError, check_choice
from mvvjax.model.printing import printed
from mvvjax.model.rules import require
from mvvjax.model.schedule import Optimiser, Schedule, as_optimiser, as_schedule, tabulate
from mvvjax.shapes import Count, Floats, Scalar

ALLOCATORS = ("newton", "gradient", "accelerated")
PRECISIONS = ("float64", "float32")
# Several times what each kind of allocator needs on the hardest problems that it has met.
NEWTON_STEPS, FIRST_ORDER_STEPS = 150, 100_000


@printed()
@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class Solver:
    """Settings. Sizes and choices are static; the rest are arrays, so changing them compiles nothing.

    Attributes:
        allocator: `newton`, or the paper's projected `gradient`, or its `accelerated` form.
        precision: The floats that the allocation works in.
        tolerance: The relative gap at which the allocation stops; at least 5e-4 for `gradient` and `accelerated`.
        max_steps: The step limit: by default 150 for `newton`, and 100,000 for the others, which take 100 at a time.
        smoothing: Makes time, power and multipliers unique and smooth, for about this share more energy.
        dual_step: The `gradient` allocator's step size: a schedule, or an optax optimiser.
        restarts: Random starts of the DC loop.
        seed: Fixes those starts.
        stages: Convex problems that each restart solves, one for each penalty.
        stage_steps: Projected-gradient steps for each of them.
        dc_states: How many of the channel's states steer the DC loop. A step's time grows with them.
        penalty_schedule: The penalty at each stage, as a share of the cost of one more view.
        step_schedule: The step size in y at each stage, for a gradient in units of what a view costs the user.
        price_step: The step size of the DC loop's multipliers, as a share of their size.
        steps_per_look: The DC loop solves Problem 5 once in this many steps, and follows its tangent in between.
        restart_bias: How far the last restart's costs and limits lie from the true ones, as a natural logarithm.
        candidates: The most selections that `shortlist` allocates. More take longer, and can give a better answer.
        time_limit_s: Seconds after which `auto`, `exact` or one corner of `frontier` stops searching. The default is
            30, and no limit for `exact`.

    Raises:
        InputError: For a bad setting, which it names.
    """

    allocator: str = field(default="newton", metadata=STATIC)
    precision: str = field(default="float64", metadata=STATIC)
    tolerance: Scalar = 1e-8
    max_steps: int | None = field(default=None, metadata=STATIC)
    smoothing: Scalar | None = None
    dual_step: Any = None
    restarts: int = field(default=16, metadata=STATIC)
    seed: Count = 0
    stages: int = field(default=20, metadata=STATIC)
    stage_steps: int = field(default=15, metadata=STATIC)
    dc_states: int = field(default=32, metadata=STATIC)
    penalty_schedule: Any = Schedule("geometric", 0.005, 1.0)
    step_schedule: Any = Schedule("geometric", 1.0, 0.5)
    price_step: Scalar = 0.3
    steps_per_look: int = field(default=5, metadata=STATIC)
    restart_bias: Scalar = 1.5
    candidates: int = field(default=12, metadata=STATIC)
    time_limit_s: Scalar | None = None

    def __post_init__(self) -> None:
        check_choice("solver.allocator", self.allocator, ALLOCATORS)
        check_choice("solver.precision", self.precision, PRECISIONS)
        checks.whole_number("solver.restarts", self.restarts, 1, 4096)
        checks.whole_number("solver.stages", self.stages, 1, 10_000)
        checks.whole_number("solver.stage_steps", self.stage_steps, 1, 100_000)
        checks.whole_number("solver.dc_states", self.dc_states, 1, 4096)
        checks.whole_number("solver.steps_per_look", self.steps_per_look, 1, 20)
        checks.whole_number("solver.candidates", self.candidates, 1, 1000)
        if self.max_steps is not None:
            checks.whole_number("solver.max_steps", self.max_steps, 1, 1_000_000)
        values = vars(self)
        if not is_traced(self.seed):
            seed = np.asarray(self.seed).item() if getattr(self.seed, "ndim", 1) == 0 else self.seed
            values["seed"] = np.uint32(checks.whole_number("solver.seed", seed, 0, 2**32 - 1))
        values["tolerance"] = _share("solver.tolerance", self.tolerance)
        values["price_step"] = _share("solver.price_step", self.price_step)
        values["restart_bias"] = bias = checks.amount("solver.restart_bias", self.restart_bias)
        require(bias, lambda bias: bias <= 10, lambda _: f"solver.restart_bias: must be at most 10, not {bias:g}")
        if self.smoothing is not None:
            values["smoothing"] = _share("solver.smoothing", self.smoothing)
            if self.allocator != "newton":
                raise InputError("solver.smoothing: needs the newton allocator")
        if self.time_limit_s is not None:
            values["time_limit_s"] = checks.amount("solver.time_limit_s", self.time_limit_s, allow_infinity=True)
        for name in ("penalty_schedule", "step_schedule"):
            values[name] = as_schedule(f"solver.{name}", values[name], self.stages)
        if hasattr(self.dual_step, "init") and hasattr(self.dual_step, "update"):
            values["dual_step"] = as_optimiser("solver.dual_step", self.dual_step)
        elif not isinstance(self.dual_step, Optimiser | None):
            values["dual_step"] = as_schedule("solver.dual_step", self.dual_step, self.max_steps or FIRST_ORDER_STEPS)

    def replace(self, **changes: Any) -> "Solver":
        """A checked copy with some settings changed."""
        return dataclasses.replace(self, **changes)


def _share(key: str, value: Any) -> Scalar:
    share = checks.amount(key, value, positive=True)
    require(share, lambda share: share < 1, lambda _: f"{key}: must be below 1, not {share:g}")
    return share


DEFAULT_SOLVER = Solver()


def checked_solver(solver: Any, default: Solver = DEFAULT_SOLVER) -> Solver:
    solver = default if solver is None else checks.instance("solver", solver, Solver)
    # JAX rebuilds a pytree without its checks.
    return solver.replace() if is_traced(solver) else solver


def dc_schedules(solver: Solver) -> tuple[Floats, Floats]:
    """The penalty and the step size at each stage."""
    penalties = tabulate("solver.penalty_schedule", solver.penalty_schedule, solver.stages)
    return penalties, tabulate("solver.step_schedule", solver.step_schedule, solver.stages)
