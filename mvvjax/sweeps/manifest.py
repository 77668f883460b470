"""manifest.json: which sweep a folder holds, and what computed it."""

import dataclasses
import hashlib
import json
import math
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from mvvjax.io.atomic import atomic_write
from mvvjax.model.errors import InputError
from mvvjax.sweeps.definition import Sweep, SweepSpec, dotted_items

FORMAT = "mvvjax sweep"
FORMAT_VERSION = 1
MANIFEST_NAME = "manifest.json"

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


def describe(sweep: Sweep) -> dict[str, Any]:
    solver = FIRST_SOLVER_DEFAULTS | sweep.tables.get("solver", {})
    settings = _plain({**sweep.tables, "solver": solver, "sweep": dataclasses.asdict(sweep.spec)})
    identity = json.dumps(
        [_identity(settings) | {"sweep.methods": sweep.listed_methods}, sweep.channels_sha256], sort_keys=True
    )
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "fingerprint": hashlib.sha256(identity.encode()).hexdigest(),
        "finished": False,
        "settings": settings,
        "channels_sha256": sweep.channels_sha256,
        "versions": {"python": platform.python_version()}
        | {name: metadata.version(name) for name in ("mvvjax", "jax", "jaxlib", "numpy", "scipy")},
        "earlier_versions": [],
    }


def spec_of(manifest: dict[str, Any]) -> SweepSpec:
    return SweepSpec(**manifest["settings"]["sweep"])


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    with atomic_write(folder / MANIFEST_NAME) as file:
        file.write(json.dumps(manifest, indent=2).encode() + b"\n")


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """None if the file is missing, damaged or not ours."""
    try:
        manifest = json.loads((folder / MANIFEST_NAME).read_bytes())
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder}: holds a sweep of format version {manifest['format_version']}, and this mvvjax reads "
                f"version {FORMAT_VERSION}; upgrade mvvjax"
            )
        is_whole = spec_of(manifest).rows and manifest.keys() >= {"fingerprint", "versions", "earlier_versions"}
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError, AttributeError):
        return None
    return manifest if is_whole else None


def continued(folder: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> dict[str, Any]:
    """The manifest with which `wanted` carries on from `stored`. Refuses a different sweep."""
    before, now = _identity(stored["settings"]), _identity(wanted["settings"])
    changed = sorted(key for key in before.keys() | now.keys() if before.get(key) != now.get(key))
    if changed or stored.get("channels_sha256") != wanted["channels_sha256"]:
        reason = f"it differs in {', '.join(changed[:4])}" if changed else "a trace or state file has changed"
        raise InputError(f"{folder}: holds a different sweep ({reason}); choose another folder")
    seen = [*stored["earlier_versions"], stored["versions"]]
    earlier = [versions for versions in seen if versions != wanted["versions"]]
    # The first fingerprint stays, since every chunk's checksum covers it.
    return wanted | {"fingerprint": stored["fingerprint"], "earlier_versions": earlier}


def _identity(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that fix the rows, by dotted key. The order of the varied keys numbers the points."""
    flat = dict(dotted_items(settings))
    del flat["sweep.draws"], flat["sweep.methods"]
    return flat | {"sweep.vary": list(settings["sweep"]["vary"])}


def _plain(value: Any) -> Any:
    """Strict JSON, which has no infinity, and with one spelling for 1 and 1.0."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value
