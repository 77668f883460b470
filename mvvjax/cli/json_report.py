"""The report of `mvvjax solve --json`, for a program."""

import json
import math
from collections.abc import Sequence
from typing import Any

from mvvjax.io.scenario.remarks import modem_remarks, unit_remarks
from mvvjax.model.breakdown import breakdown, on_air
from mvvjax.model.choices import view_lists
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution


def json_report(
    scenario: Scenario, solution: Solution, channel_notes: Sequence[str], transmit_error_j: float | None
) -> str:
    """One object of strict JSON. It always has the same keys; what is absent or not finite is null."""
    parts = breakdown(scenario, solution) if solution.ok else None
    has_distances = solution.ok and solution.max_distance is not None
    fields = {
        "status": solution.status.name,
        "message": solution.status.message,
        "stopped_by": solution.stopped_by,
        "note": solution.note,
        "objective": solution.objective,
        "method": solution.method,
        "energy_j": _finite(solution.energy_j),
        "transmit_j": _finite(solution.transmit_j),
        "radiated_j": _finite(parts.radiated_j) if parts else None,
        "airtime_share": _finite(parts.airtime_share) if parts else None,
        "server_j": _finite(parts.server_j) if parts else None,
        "lower_bound_j": _finite(solution.lower_bound_j),
        "utility": _finite(solution.utility),
        "upper_bound": _finite(solution.upper_bound),
        "gap": _finite(solution.gap) if parts else None,
        "max_distance": solution.max_distance.tolist() if has_distances else None,
        "selection": view_lists(solution.y, scenario.grid) if parts else None,
        "unserved_users": (parts.is_unserved.nonzero()[0] + 1).tolist() if parts else None,
        "sent_views": scenario.grid.views[parts.sent].tolist() if parts else None,
        "on_air": [on_air(scenario, solution, view)._asdict() for view in parts.sent.nonzero()[0]] if parts else None,
        "remarks": [*unit_remarks(scenario), *modem_remarks(scenario, solution)],
        "sampled": scenario.channel.sampled,
        "transmit_error_j": _finite(transmit_error_j),
        "channel_notes": list(channel_notes),
    }
    return json.dumps(fields, allow_nan=False)


def _finite(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
