"""A solution together with the scenario that it answers."""

from typing import Any

import jax
import numpy as np

from mvvjax.jaxtools.arrays import is_traced, unchecked
from mvvjax.jaxtools.floats import cast
from mvvjax.model import checks
from mvvjax.model.channel import check_same_gains
from mvvjax.model.choices import serves
from mvvjax.model.errors import InputError
from mvvjax.model.scenario import Scenario, may_be_left_out
from mvvjax.model.solution import Solution, single
from mvvjax.model.solver import DEFAULT_SOLVER


def knowing(scenario: Scenario, solution: Solution) -> Solution:
    """With what it reports of the scenario that it answers."""
    known = None
    if not is_traced(solution):
        # With no second copy of the gains, and no optimiser, which would not pickle.
        channel = unchecked(scenario.channel, gains=solution.gains, probabilities=solution.probabilities)
        known = unchecked(scenario, channel=channel, solver=DEFAULT_SOLVER)
    sizes = {"_subdivisions": np.int32(scenario.subdivisions), "_slot_s": scenario.slot_s}
    return unchecked(solution, _sampled_code=np.int32(scenario.channel.sampled), _scenario=known, **sizes)


def checked_answer(scenario: Any, solution: Any) -> Solution:
    """For a caller's pair. The result is in NumPy's float64, and is `knowing` the scenario."""
    checks.instance("scenario", scenario, Scenario)
    single(checks.instance("solution", solution, Solution))
    solution, grid = cast(jax.device_get(solution), np.float64), scenario.grid
    if solution.y.shape != (scenario.users, grid.size):
        raise InputError("solution: must be one solution of this scenario, from mvvjax.solve")
    check_same_gains("solution", solution.gains, scenario.channel)
    is_served = serves(solution.y, grid.index(scenario.requests), np.full(scenario.users, grid.size))
    may_be_empty = not solution.ok or may_be_left_out(scenario, None) is not None
    if not (is_served | ~solution.y.any(axis=1) & may_be_empty).all():
        raise InputError("solution: belongs to a different scenario, with other requests")
    return knowing(scenario, solution)
