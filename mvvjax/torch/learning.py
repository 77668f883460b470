"""The pieces between a network and the solver, for batches of cells as tensors."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import torch

from mvvjax import learning
from mvvjax.jaxtools.arrays import unchecked
from mvvjax.model import checks
from mvvjax.model.errors import check_choice
from mvvjax.model.objective import OBJECTIVES
from mvvjax.model.scenario import Scenario
from mvvjax.model.solver import Solver, checked_solver
from mvvjax.selection.menus.line import widest_window
from mvvjax.torch.batches import as_arrays, over_batch
from mvvjax.torch.bridge import wrap

_OWN_AXES = {"scores": 2, "y": 2, "gains": 2, "requests": 1, "unserved_j": 1}


def fractional_y(scenario: Scenario, scores: Any, objective: str = "energy", **cells: Any) -> torch.Tensor:
    """`mvvjax.fractional_y` on tensors. Leading batch axes broadcast, as in PyTorch.

    Args:
        scenario: What the cells of the batch share.
        scores: [..., K, N], or [..., 1, N] for all users alike.
        objective: "energy" or "utility".
        **cells: What sets them apart, in place of the scenario's: any of `requests` [..., K], `gains` [..., S, K]
            and `unserved_j` [..., K].

    Returns:
        y [..., K, N]; NaN for an item with a bad value.

    Raises:
        InputError: For shapes that do not fit together.
    """
    return _call(_from_scores, scenario, objective, cells, scores=scores)


def rounded_y(scenario: Scenario, y: Any, objective: str = "energy", **cells: Any) -> torch.Tensor:
    """`mvvjax.rounded_y` on tensors.

    Args:
        scenario: What the cells of the batch share.
        y: [..., K, N].
        objective: "energy" or "utility".
        **cells: As for `fractional_y`.

    Returns:
        y [..., K, N], of 0 and 1; NaN for an item with a bad value.

    Raises:
        InputError: For shapes that do not fit together.
    """
    return _call(_rounded, scenario, objective, cells, y=y)


def relaxed_energy_j(
    scenario: Scenario, y: Any, objective: str = "energy", *, solver: Solver | None = None, **cells: Any
) -> torch.Tensor:
    """`mvvjax.relaxed_energy_j` on tensors, with a gradient for y, `gains` and `unserved_j`.

    Args:
        scenario: What the cells of the batch share.
        y: [..., K, N].
        objective: "energy" or "utility".
        solver: Settings to use in place of the scenario's.
        **cells: As for `fractional_y`.

    Returns:
        Joules per slot, [...]; infinite for an item that cannot be sent or has a bad value.

    Raises:
        InputError: For shapes that do not fit together, or work that cannot fit in memory.
    """
    return _call(_energy_j, scenario, objective, cells, solver, y=y)


def _from_scores(scenario: Scenario, scores: jax.Array, objective: str, _: int) -> jax.Array:
    return learning.fractional_y(scenario, scores[0] if scores.shape[:-1] == (1,) else scores, objective)


def _rounded(scenario: Scenario, y: jax.Array, objective: str, _: int) -> jax.Array:
    return learning.rounded_y(scenario, y, objective)


def _energy_j(scenario: Scenario, y: jax.Array, objective: str, window: int) -> jax.Array:
    return learning.energy_within(window, scenario, y, objective, None)


@torch.compiler.disable  # PyTorch's compiler would turn the checks' NumPy into its own
def _call(
    piece: Callable[..., jax.Array],
    scenario: Scenario,
    objective: str,
    cells: dict[str, Any],
    solver: Solver | None = None,
    **own: Any,
) -> torch.Tensor:
    check_choice("objective", objective, OBJECTIVES)
    solver = checked_solver(solver, checks.instance("scenario", scenario, Scenario).solver)
    for name in cells:
        check_choice("cells", name, ("requests", "gains", "unserved_j"))
    (name,) = own
    shared = unchecked(scenario, selection=None, solver=solver)
    return _on_tensors(
        piece, shared, as_arrays(own | cells, cells), name, objective, widest_window(scenario, objective)
    )


@wrap
def _on_tensors(
    piece: Callable[..., jax.Array], shared: Scenario, arrays: dict[str, jax.Array], name: str, *options: Any
) -> jax.Array:
    def one(item: dict[str, Any]) -> jax.Array:
        given, gains = item.pop(name), item.pop("gains", None)
        channel = shared.channel if gains is None else dataclasses.replace(shared.channel, gains=gains)
        return piece(shared.replace(channel=channel, **item), given, *options)

    return over_batch(one, arrays, _OWN_AXES)
