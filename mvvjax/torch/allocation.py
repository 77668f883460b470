"""`allocate` for batches of tensors."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import torch

from mvvjax import api
from mvvjax.model import checks
from mvvjax.model.errors import check_choice
from mvvjax.model.history import History
from mvvjax.model.link_parameters import DECLARED, EACH_USER, WORST_USER, LinkParameters, with_link_parameters
from mvvjax.model.printing import printed
from mvvjax.model.solver import Solver, checked_solver
from mvvjax.model.status import Status
from mvvjax.torch.batches import as_arrays, over_batch
from mvvjax.torch.bridge import wrap
from mvvjax.torch.transforms import is_transformed, register_container

# How many last axes belong to one problem. For any other argument it is none.
_OWN_AXES = {"y": 2, "gains": 2, "probabilities": 1, "warm_start": 2}


@printed("status", "transmit_j", "lower_bound_j", "gap", "steps", "time_s", "power_w", "multipliers")
@dataclass(frozen=True, eq=False)
class TensorAllocation:
    """An `Allocation` whose fields are tensors, with the batch axes first."""

    status_code: torch.Tensor
    time_s: torch.Tensor
    power_w: torch.Tensor
    transmit_j: torch.Tensor
    lower_bound_j: torch.Tensor
    multipliers: torch.Tensor
    steps: torch.Tensor
    history: History | None
    gap: torch.Tensor

    @property
    def status(self) -> Status | torch.Tensor:
        """A `Status`; for a batch or under `torch.func`, a tensor of codes that compares equal to one."""
        return self.status_code if self.status_code.ndim or is_transformed() else Status(int(self.status_code))

    @property
    def ok(self) -> torch.Tensor:
        """Whether there is a valid answer."""
        return self.status_code <= int(Status.FEASIBLE)


register_container(TensorAllocation)


@with_link_parameters
def allocate(
    y: Any,
    gains: Any,
    probabilities: Any,
    *,
    solver: Solver | None = None,
    warm_start: Any = None,
    history: bool = False,
    max_pairs: int | None = None,
    rates_by_view: bool = False,
    **link: Any,
) -> TensorAllocation:
    """`mvvjax.allocate` on tensors, with a gradient for each. Leading batch axes broadcast, as in PyTorch.

    Each of the link's numbers can have batch axes too.

    Args:
        y: [..., K, N], 0 or 1 for a selection of views; fractions are allowed.
        gains: [..., S, K] linear power gains.
        probabilities: [..., S], of the states.
        **link: The link's parameters.
        solver: Settings.
        warm_start: [..., K, N] multipliers of similar problems.
        history: Whether to return the energy and the gap at each step.
        max_pairs: The most entries of any y that are positive. It saves memory and time.
        rates_by_view: True if `rate_bps` is [..., N], with a rate for each view. Otherwise all its axes are batch axes.

    Returns:
        The allocations, in float64 if any tensor is. A bad value gives its item the status `INVALID_INPUT`.

    Raises:
        InputError: For complex numbers, shapes that do not fit together, or work that cannot fit in memory.
    """
    given = {"y": y, "gains": gains, "probabilities": probabilities, "warm_start": warm_start}
    return _allocate(given | link, solver, history, max_pairs, rates_by_view)


@torch.compiler.disable  # PyTorch's compiler would turn the checks' NumPy into its own
def _allocate(
    given: dict[str, Any], solver: Solver | None, history: bool, max_pairs: int | None, rates_by_view: bool
) -> TensorAllocation:
    LinkParameters(**{name: value for name, value in given.items() if name not in _OWN_AXES})  # refuses a wrong name
    if (group_rate := given.pop("group_rate", None)) is not None:
        check_choice("group_rate", group_rate, (EACH_USER, WORST_USER))
    if isinstance(cap := given.get("max_spectral_efficiency"), float) and cap == math.inf:
        del given["max_spectral_efficiency"]  # as a tensor, it could not be known to be no limit
    max_pairs = None if max_pairs is None else checks.whole_number("max_pairs", max_pairs, 1, 2**31)
    arrays = as_arrays(given, ["warm_start", *(each.name for each in DECLARED if each.default is None)])
    options = {"history": checks.flag("history", history), "max_pairs": max_pairs, "group_rate": group_rate}
    return TensorAllocation(
        **_on_tensors(arrays, checked_solver(solver), checks.flag("rates_by_view", rates_by_view), **options)
    )


@wrap
def _on_tensors(arrays: dict[str, jax.Array], solver: Solver, rates_by_view: bool, **options: Any) -> dict[str, Any]:
    own_axes = _OWN_AXES | {"rate_bps": int(rates_by_view)}

    def one(item: dict[str, Any]) -> dict[str, Any]:
        found = api.allocate(**item, solver=solver, **options)
        return vars(found) | {"gap": jax.lax.stop_gradient(found.gap)}

    may_be_by_view = arrays["rate_bps"].ndim > 0 and not rates_by_view
    return over_batch(one, arrays, own_axes, "; for a rate for each view, pass rates_by_view=True" * may_be_by_view)
