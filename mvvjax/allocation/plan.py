"""The one `allocate`, and the one place where plain and traced calls part."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from mvvjax.allocation import plain, traced
from mvvjax.allocation.config import AllocatorConfig
from mvvjax.allocation.kernel import KernelResult
from mvvjax.allocation.pairs import Demand, Layout
from mvvjax.allocation.sizes import Padding
from mvvjax.allocation.tables import allocation_of
from mvvjax.jaxtools.arrays import STATIC, is_traced, pytree
from mvvjax.jaxtools.floats import pack
from mvvjax.model.solution import Allocation
from mvvjax.radio.link import Link
from mvvjax.shapes import Count, Flag, OneOrPerView, Scalar, UserByView


@pytree
@dataclass(frozen=True, eq=False)
class Plan:
    """A solved allocation on its used pairs alone, with no derivatives. That is enough to rank a selection."""

    lower_j: Scalar
    upper_j: Scalar  # infinite without a valid point
    status_code: Count
    steps: Count
    pairs: Layout
    result: KernelResult
    was_traced: bool = field(metadata=STATIC)

    def packed(self) -> "Plan":
        """For leaving a float64 program, whose caller may round every float to float32."""
        return dataclasses.replace(self, result=pack(self.result))

    def allocation(
        self, y: UserByView, rate_bps: OneOrPerView, link: Link, config: AllocatorConfig, history: bool = False
    ) -> Allocation:
        """On the whole grid, and with derivatives in what it was solved for."""
        if self.was_traced:
            return traced.with_derivatives(Demand(y, rate_bps), link, config, self.pairs, self.result, history)
        return allocation_of(self.result, self.pairs, link, y.shape, history)


def allocate(
    y: UserByView,
    rate_bps: OneOrPerView,
    link: Link,
    config: AllocatorConfig,
    *,
    warm_start: UserByView | None = None,
    cutoff_j: Scalar = np.inf,
    threshold_j: Scalar = np.inf,
    valid: Flag = True,
    padding: Padding = Padding.TIGHT,
    most_pairs: int | None = None,
    most_views: int | None = None,
    result_precision: str | None = None,
) -> Plan:
    """The least transmit energy with which user k gets `y[k, v]` of view v's rate.

    Args:
        warm_start: Multipliers, in joules for each bit/s.
        cutoff_j: It may stop, with or without a valid point, once the lower bound has passed this.
        threshold_j: It goes past the tolerance while this lies between the bounds.
        valid: For traced inputs, whether they kept their rules.
        padding: For a plain call, which sizes it may compile.
        most_pairs: For a traced y, the most entries that are positive.
        most_views: And the most columns that have any.
        result_precision: For a traced call, the floats that the result must survive, if not the caller's.
    """
    demand, config = Demand(y, rate_bps), dataclasses.replace(config, threshold_w=threshold_j / link.slot_s)
    arguments = demand, link, config, warm_start, cutoff_j / link.slot_s
    if was_traced := is_traced(arguments, valid):
        summary, pairs, result = traced.solve(*arguments, valid, most_pairs, most_views, result_precision)
    else:
        pairs, result = plain.solve(*arguments, padding)
        summary = result.summary(link.slot_s)
    return Plan(*summary, pairs, result, was_traced)
