"""Checks a scenario again as a solve begins: JAX rebuilds pytrees without their checks, from whatever leaves it has."""

import dataclasses

import jax.numpy as jnp

from mvvjax.jaxtools.arrays import is_traced
from mvvjax.model.rules import flagging
from mvvjax.model.scenario import Scenario
from mvvjax.shapes import Flag

_ADDED_UP = ("server_synthesis_j", "user_synthesis_j", "user_weight", "unserved_j", "selection")


def screened(scenario: Scenario) -> tuple[Scenario, Flag]:
    """A copy whose costs are safe to add, and whether its traced values were valid."""
    with flagging() as all_held:
        scenario = scenario.replace(channel=dataclasses.replace(scenario.channel))
    valid = all_held()
    traced = {name: value for name in _ADDED_UP if is_traced(value := getattr(scenario, name))}
    if not traced:
        return scenario, valid
    return scenario.replace(**{name: jnp.where(valid, value, 0) for name, value in traced.items()}), valid
