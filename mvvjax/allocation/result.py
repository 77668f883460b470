"""From an allocator's outcome to an `Allocation`, in physical units and on the whole grid."""

from mvvjax.allocation.compact import Outcome
from mvvjax.allocation.pairs import Pairs, nats_per_bps
from mvvjax.model.arrays import Array
from mvvjax.model.link import Link
from mvvjax.model.solution import Allocation, History


def allocation_of(outcome: Outcome, pairs: Pairs, link: Link, shape: tuple[int, ...], history: bool) -> Allocation:
    point, unit_j = outcome.point, outcome.unit_w * link.slot_s
    rows: Array = outcome.history.T[:, None]
    return Allocation(
        status_code=outcome.code,
        time_s=pairs.widen(point.share * link.slot_s, shape[1]),
        power_w=pairs.widen(point.power * (outcome.boost * outcome.unit_w)[:, None], shape[1]),
        transmit_j=outcome.upper_w * link.slot_s,
        lower_bound_j=outcome.lower_w * link.slot_s,
        multipliers=pairs.scatter(point.multipliers * (unit_j * nats_per_bps(link)), shape),
        steps=outcome.steps,
        history=History(rows[0] * unit_j, rows[1] * unit_j, rows[2]) if history else None,
    )
