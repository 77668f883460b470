"""The checks of a scenario's values under a transformation, where they give a flag instead of an error."""

import dataclasses

import jax
import jax.numpy as jnp

from mvvjax.allocation.traced import all_of, is_amount
from mvvjax.model.arrays import Array, is_traced
from mvvjax.model.choices import serves
from mvvjax.model.scenario import Scenario

_COSTS = ("server_synthesis_j", "user_synthesis_j", "user_weight")


def screened(scenario: Scenario, method: str) -> tuple[Scenario, Array]:
    """A scenario whose costs are safe to add, and whether it was valid. The allocation checks the link itself."""
    if not is_traced(scenario):
        # A tree map can have put anything in the leaves, and JAX arrays become NumPy's.
        channel = dataclasses.replace(scenario.channel)
        return scenario.replace(channel=channel), True
    scenario = scenario.replace()
    grid, distance = scenario.grid, scenario.max_distance
    costs = {name: getattr(scenario, name) for name in _COSTS}
    conditions = [grid.has_view(scenario.requests), grid.is_on_grid(distance) & (distance > 0), is_amount(costs)]
    conditions += [budget >= 0 for budget in jax.tree.leaves((scenario.server_budget_j, scenario.user_budget_j))]
    if scenario.utility is not None:
        conditions += [jnp.isfinite(scenario.utility), jnp.diff(scenario.utility) <= 0]
    if method == "fixed":
        reach = jnp.broadcast_to(grid.steps(distance), (scenario.users,))
        conditions.append(serves(scenario.selection, grid.index(scenario.requests), reach))
    valid = all_of(conditions)
    safe = {name: jnp.where(valid, cost, 0) for name, cost in costs.items()}
    if is_traced(scenario.selection):
        safe["selection"] = jnp.where(valid, scenario.selection, 0)
    return scenario.replace(**safe), valid
