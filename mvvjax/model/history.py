"""How a loop went: the allocator's steps, or the stages of the difference-of-convex (DC) loop."""

from typing import Any, NamedTuple, Self

import jax
from jaxtyping import Float

from mvvjax.model.printing import printed
from mvvjax.shapes import Floats, NumPyOrJax

_DC_PARTS = ("penalised_objective", "penalty_j", "step_size")


@printed()
class History(NamedTuple):
    """A loop's progress. Each array is [1, steps] for an allocation, and [restarts, stages] in a `DcHistory`.

    Steps that an allocation did not need hold NaN.
    The allocators `gradient` and `accelerated` record one step in 100.

    Attributes:
        objective: An allocation's transmit energy (J); the DC loop's relaxed energy (J) or utility.
        penalty: An allocation's barrier or smoothing weight (J); the value of the DC loop's `penalty_schedule`.
        gap: An allocation's proven relative gap; the DC loop's P(y), which is 0 at a binary y.
    """

    objective: Float[NumPyOrJax, "*runs rows"]
    penalty: Float[NumPyOrJax, "*runs rows"]
    gap: Float[NumPyOrJax, "*runs rows"]


@printed(*History._fields, *_DC_PARTS)
@jax.tree_util.register_pytree_with_keys_class
class DcHistory(History):
    """The DC loop's `History`, at the end of each stage. It has three more arrays, and unpacks as the first three.

    Attributes:
        penalised_objective: The energy plus `penalty_j` times P(y), or the utility less that.
        penalty_j: The paper's penalty parameter, in joules per slot; for the utility objective, in utility.
        step_size: The value of the `step_schedule`.
    """

    penalised_objective: Floats
    penalty_j: Floats
    step_size: Floats

    _PARTS = (*History._fields, *_DC_PARTS)

    def __new__(cls, *arrays: Any, **named: Any) -> Self:
        parts = dict(zip(cls._PARTS, arrays, strict=False)) | named
        history = super().__new__(cls, *(parts.pop(name) for name in cls._fields))
        vars(history).update(parts)
        return history

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._PARTS}

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | changes)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], None]:
        return [(jax.tree_util.GetAttrKey(name), array) for name, array in self._asdict().items()], None

    @classmethod
    def tree_unflatten(cls, _: None, arrays: Any) -> Self:
        return cls(*arrays)
