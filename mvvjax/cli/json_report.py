"""The report of `mvvjax solve --json`, for a program."""

import json
import math
from typing import Any

import numpy as np

from mvvjax.model.solution import Solution

KEYS = (
    *("status", "message", "stopped_by", "note", "objective", "method", "energy_j", "transmit_j", "radiated_j"),
    *("airtime_share", "server_j", "lower_bound_j", "utility", "upper_bound", "gap", "max_distance", "selection"),
    *("unserved_users", "sent_views", "on_air", "remarks", "sampled", "transmit_error_j", "channel_notes"),
)
_OF_AN_ANSWER = {"radiated_j", "airtime_share", "max_distance", "selection", "unserved_users", "sent_views", "on_air"}


def json_report(solution: Solution) -> str:
    """One object of strict JSON. It always has the same keys; what is absent or not finite is null."""
    fields = {key: _strict(getattr(solution, key)) if solution.ok or key not in _OF_AN_ANSWER else None for key in KEYS}
    return json.dumps(fields | {"status": solution.status.name}, allow_nan=False)


def _strict(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
