"""manifest.json: which sweep a folder holds, and what computed it.

Version 1 named a chunk by its point's place in the grid. Such chunks stay as they are, and `first_format` maps them.
Version 2 had no revisions of methods. Its chunks stay as they are too, and count as revision 1.
Version 3 stored a chunk by row, which `chunk_format.py` still reads.
"""

import hashlib
import json
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from mvvjax.io.atomic import atomic_write
from mvvjax.methods.table import LATER_NAMES
from mvvjax.model.errors import InputError
from mvvjax.sweeps import inputs, own_cells
from mvvjax.sweeps.checked_points import cell_at
from mvvjax.sweeps.definition import Sweep, SweepSpec
from mvvjax.sweeps.identity import (
    changed_defaults_of,
    first_format_fingerprint,
    identity_of,
    point_key,
    restored,
    settings_of,
    sha256_of,
)

FORMAT = "mvvjax sweep"
FORMAT_VERSION = 4
MANIFEST_NAME = "manifest.json"
_CHANGED_CHANNEL = "a trace or state file has changed"
# What is known of every point and requests file that the folder has held, in the grid or not.
_RECORDS = ("channels", "laws", "requests_files")
# Set in a folder whose every chunk records the requests and the law that it was solved for. Early chunks did not.
RECORDS_INPUTS = "chunks_record_inputs"

Manifest = dict[str, Any]


class Seal(NamedTuple):
    """The prefix of the names of a point's chunk files, and what their checksums cover."""

    prefix: str
    fingerprint: str
    law_sha256: str = ""  # empty unless the channel's law was read from files


def describe(sweep: Sweep) -> Manifest:
    settings = settings_of(sweep)
    points = dict(zip(map(point_key, sweep.spec.grid), sweep.points, strict=True))
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "fingerprint": sha256_of(identity_of(settings)),
        "finished": False,
        "settings": settings,
        "changed_defaults": changed_defaults_of(sweep),
        "channels_sha256": _joined(point.channel_sha256 for point in sweep.points),
        "versions": {"python": platform.python_version()}
        | {name: metadata.version(name) for name in ("mvvjax", "jax", "jaxlib", "numpy", "scipy")},
        "earlier_versions": [],
        "revisions": {method.name: method.revision for method in sweep.methods},
        "is_built_in": {each.name: not each.proposes for each in sweep.methods if each.name in LATER_NAMES},
        "channels": {key: point.channel_sha256 for key, point in points.items()},
        "laws": {key: point.law_sha256 for key, point in points.items() if point.law_sha256},
        "requests_files": {
            name: {"rows": len(rows), "sha256": inputs.requests_sha256(rows)}
            for name, rows in sweep.requests_files.items()
        },
    }


def as_if_first_format(sweep: Sweep, manifest: Manifest) -> Manifest:
    """For a folder that has lost its manifest, and may hold chunks of version 1."""
    fingerprint = first_format_fingerprint(manifest["settings"], sweep.listed_methods, manifest["channels_sha256"])
    return manifest | {"first_format": _first_format(manifest | {"format_version": 1, "fingerprint": fingerprint})}


def spec_of(manifest: Manifest) -> SweepSpec:
    return SweepSpec(**manifest["settings"]["sweep"])


def seals_of(manifest: Manifest) -> list[list[Seal]]:
    """For each point of the grid. New chunks take the first."""
    first = _first_format(manifest)
    places = {key: place for place, key in enumerate(first["points"])} if first else {}

    def seals(key: str) -> Iterable[Seal]:
        if channel := manifest.get("channels", {}).get(key):
            yield Seal(f"point-{key}", sha256_of([manifest["fingerprint"], channel]), manifest["laws"].get(key, ""))
        if first and key in places:
            yield Seal(f"point{places[key]}", first["fingerprint"])

    return [list(seals(point_key(values))) for values in spec_of(manifest).grid]


def write_manifest(folder: Path, manifest: Manifest) -> None:
    with atomic_write(folder / MANIFEST_NAME) as file:
        file.write(json.dumps(manifest, indent=2).encode() + b"\n")


def record_device(folder: Path, manifest: Manifest, kind: str) -> None:
    """Only a process that has solved some rows knows its own."""
    if kind not in (known := manifest.get("devices", [])):
        manifest["devices"] = [*known, kind]
        write_manifest(folder, manifest)


def read_manifest(folder: Path) -> Manifest | None:
    """None if the file is missing, damaged or not ours."""
    try:
        manifest = json.loads((folder / MANIFEST_NAME).read_bytes())
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder}: holds a sweep of format version {manifest['format_version']}, and this mvvjax reads "
                f"up to version {FORMAT_VERSION}; upgrade mvvjax"
            )
        needed = {"fingerprint", "versions", "earlier_versions", *_RECORDS * (manifest["format_version"] > 1)}
        is_whole = spec_of(manifest).rows and manifest.keys() >= needed and all(seals_of(manifest))
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError, AttributeError):
        return None
    return manifest if is_whole else None


def existing_manifest(folder: Path) -> Manifest:
    if (manifest := read_manifest(folder)) is None:
        raise InputError(f"{folder}: holds no sweep: its {MANIFEST_NAME} is missing or damaged")
    return manifest


def continued(folder: Path, stored: Manifest, sweep: Sweep) -> Manifest:
    """The manifest with which `sweep` carries on from `stored`. Refuses a different sweep."""
    wanted = describe(sweep)
    before, now = identity_of(stored["settings"]), identity_of(wanted["settings"])
    changed = sorted(key for key in before.keys() | now.keys() if before.get(key) != now.get(key))
    # A file that sets a first default has the identity of one that leaves it out, but other rows.
    left_out = (wanted | stored)["changed_defaults"].keys() ^ wanted["changed_defaults"].keys()
    reason = ""
    if changed := changed or sorted(f"solver.{key}" for key in left_out):
        reason = f"it differs in {', '.join(changed[:4])}"
    elif stored["format_version"] == 1:
        stored = _migrated(stored, sweep, wanted)
        reason = "" if stored["channels_sha256"] == _joined(stored["channels"].values()) else _CHANGED_CHANNEL
    built_in = stored.get("is_built_in") or dict.fromkeys({*spec_of(stored).methods} & {*LATER_NAMES}, False)
    for name in (name for name, now in wanted["is_built_in"].items() if built_in.get(name, now) != now):
        reason = reason or f"its rows of {name} are from {'our' if built_in[name] else 'your own'} method of that name"
    if reason := reason or _changed_input(stored, sweep, wanted):
        raise InputError(f"{folder}: holds a different sweep ({reason}); choose another folder")
    seen = [*stored["earlier_versions"], stored["versions"]]
    kept: Manifest = {"earlier_versions": [versions for versions in seen if versions != wanted["versions"]]}
    kept["is_built_in"] = built_in | wanted["is_built_in"]
    return stored | wanted | kept | {name: stored[name] | wanted[name] for name in _RECORDS}


def _changed_input(stored: Manifest, sweep: Sweep, wanted: Manifest) -> str:
    if not stored["channels"].keys() & wanted["channels"].keys():
        return "its sweep.vary has no point in common with this one"
    for name in ("channels", "laws"):
        if any(stored[name].get(key, sha256) != sha256 for key, sha256 in wanted[name].items()):
            return own_cells.CHANGED if sweep.cell_function else _CHANGED_CHANNEL
    for name, rows in sweep.requests_files.items():
        earlier = stored["requests_files"].get(name)
        if earlier and earlier["sha256"] != inputs.requests_sha256(rows[: earlier["rows"]]):
            return f"{name} has changed, other than by rows added at its end"
    return ""


def _migrated(stored: Manifest, sweep: Sweep, wanted: Manifest) -> Manifest:
    """Version 1 has one digest for all its points' channels. So these are made again, even if they left the grid."""

    def channel_sha256(values: dict[str, Any]) -> str:
        known = wanted["channels"].get(point_key(values))
        return known or inputs.channel_sha256(cell_at(sweep, restored(values)).scenario.channel)

    channels = {point_key(values): channel_sha256(values) for values in spec_of(stored).grid}
    return stored | dict.fromkeys(_RECORDS, {}) | {"channels": channels, "first_format": _first_format(stored)}


def _first_format(manifest: Manifest) -> dict[str, Any] | None:
    if manifest["format_version"] > 1:
        return manifest.get("first_format")
    return {"fingerprint": manifest["fingerprint"], "points": [point_key(values) for values in spec_of(manifest).grid]}


def _joined(sha256s: Iterable[str]) -> str:
    return hashlib.sha256(b"".join(map(bytes.fromhex, sha256s))).hexdigest()
