"""Which settings make a sweep the sweep that it is, and their spelling in a manifest."""

import dataclasses
import hashlib
import json
import math
from typing import Any

import numpy as np

from mvvjax.sweeps.definition import Sweep, dotted_items

# A folder's identity is what its file sets, over these. They were the defaults when the format was fixed, and they
# never change: a later setting counts only where a file gives it, so adding one refuses nobody's folder.
FIRST_SOLVER_DEFAULTS = {
    "allocator": "newton",
    "precision": "float64",
    "tolerance": 1e-8,
    "restarts": 16,
    "seed": 0,
    "stages": 20,
    "stage_steps": 15,
    "penalty_schedule": {"kind": "geometric", "start": 0.02, "end": 5},
    "step_schedule": {"kind": "geometric", "start": 0.06, "end": 0.04},
}
# These defaults have changed since, each with the revisions of the methods that it moves.
CHANGED_SOLVER_DEFAULTS = {
    "penalty_schedule": {"kind": "geometric", "start": 0.005, "end": 1},
    "step_schedule": {"kind": "geometric", "start": 1, "end": 0.5},
}
# Keys of [sweep] that count only where they are set.
_LATER_KEYS = ("keep", "fresh_fading", "drop", "cells")
# These say which rows are wanted, and change no row.
_EXTENT_KEYS = ("draws", "methods", "keep", "vary")
# The tables in which a number can be infinite.
_UNBOUNDED = ("budget", "solver", "link", "energy", "utility")


def settings_of(sweep: Sweep) -> dict[str, Any]:
    solver = FIRST_SOLVER_DEFAULTS | sweep.tables.get("solver", {})
    own = {key: value for key, value in dataclasses.asdict(sweep.spec).items() if value or key not in _LATER_KEYS}
    return _plain({**sweep.tables, "solver": solver, "sweep": own})


def changed_defaults_of(sweep: Sweep) -> dict[str, Any]:
    """What the rows are solved with in place of `settings_of`'s first defaults, since the file does not set it."""
    return {key: value for key, value in CHANGED_SOLVER_DEFAULTS.items() if key not in sweep.tables.get("solver", {})}


def identity_of(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that fix the rows, by dotted key."""
    own = {key: value for key, value in settings["sweep"].items() if key not in _EXTENT_KEYS}
    return dict(dotted_items(settings | {"sweep": own})) | {"sweep.vary": sorted(settings["sweep"]["vary"])}


def first_format_fingerprint(settings: dict[str, Any], listed_methods: list[str], channels_sha256: str) -> str:
    vary = settings["sweep"]["vary"]
    extent = dict(dotted_items(vary, "sweep.vary.")) | {"sweep.vary": list(vary), "sweep.methods": listed_methods}
    return sha256_of([identity_of(settings) | extent, channels_sha256])


def point_key(values: dict[str, Any]) -> str:
    """Names a point by its values, and not by its place in the grid, which can grow."""
    return sha256_of(_plain(values))[:16]


def sha256_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def restored(stored: dict[str, Any]) -> dict[str, Any]:
    """Tables, or values by dotted key, with their infinities as numbers again."""

    def numeric(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: numeric(entry) for key, entry in value.items()}
        if isinstance(value, list):
            return [numeric(entry) for entry in value]
        return float(value) if value in ("inf", "-inf") else value

    return {key: numeric(value) if key.split(".")[0] in _UNBOUNDED else value for key, value in stored.items()}


def _plain(value: Any) -> Any:
    """Strict JSON, which has no infinity and no complex number, and with one spelling for 1 and 1.0."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, complex) or isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value
