"""From an allocator's result to an `Allocation`, in physical units and on the whole grid."""

from mvvjax.allocation.kernel import KernelResult
from mvvjax.allocation.pairs import Layout, widen
from mvvjax.model.history import History
from mvvjax.model.solution import Allocation
from mvvjax.radio.link import Link


def allocation_of(result: KernelResult, pairs: Layout, link: Link, shape: tuple[int, ...], history: bool) -> Allocation:
    point, unit_j = result.point, result.unit_w * link.slot_s
    rows = result.history.T[:, None]
    return Allocation(
        status_code=result.code,
        time_s=widen(pairs.column, point.share * link.slot_s, shape[1]),
        power_w=widen(pairs.column, point.power * link.radiated_w(result.boost * result.unit_w)[:, None], shape[1]),
        transmit_j=result.upper_w * link.slot_s,
        lower_bound_j=result.lower_w * link.slot_s,
        multipliers=pairs.scatter(point.multipliers * (unit_j * link.radio.nats_per_bps), shape),
        steps=result.steps,
        history=History(rows[0] * unit_j, rows[1] * unit_j, rows[2]) if history else None,
    )
