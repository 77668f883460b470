"""The `[[channel.traces]]` tables: every user's trace, as independent levels or as joint states."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mvvjax.channels.laws import IndependentLevels, JointStates
from mvvjax.channels.quantise import quantise
from mvvjax.channels.recording import Recording
from mvvjax.channels.source import LawAsRead
from mvvjax.io.text import point_text
from mvvjax.io.traces.file import Trace, read_trace
from mvvjax.model import checks
from mvvjax.model.errors import InputError, suggestion

_REQUIRED_KEYS = ("file", "column", "quantity")
_KEYS = tuple(inspect.signature(read_trace).parameters)


def read_traces(table: Mapping[str, Any], users: int, folder: Path) -> LawAsRead:
    entries, joint, levels = table["traces"], table.get("joint", False), table.get("levels")
    if not isinstance(entries, list | tuple) or not all(isinstance(entry, Mapping) for entry in entries):
        raise InputError("channel.traces: must be one [[channel.traces]] table for each user, in double brackets")
    if len(entries) != users:
        raise InputError(f"channel.traces: has {len(entries)} tables for {users} users; give one for each user")
    checks.written_flag("channel.joint", joint)
    if levels is not None:
        levels = checks.written_whole("channel.levels", levels, 1, checks.MAX_STATES)

    traces = [_read_entry(entry, user, folder) for user, entry in enumerate(entries, 1)]
    notes = tuple(
        f"user {user}: {entry['file']}{_part(entry)}, column {entry['column']!r}{_chosen(entry)}: {trace}"
        for user, (entry, trace) in enumerate(zip(entries, traces, strict=True), 1)
    )
    remarks = tuple(note for note, trace in zip(notes, traces, strict=True) if trace.remarks)
    gains = _complete_rows(traces) if joint else tuple(trace.gains[~np.isnan(trace.gains)] for trace in traces)
    recordings = tuple(
        Recording(own, len(trace.gains) - len(own), trace.interval_s) for own, trace in zip(gains, traces, strict=True)
    )
    quantised = [own if levels is None else quantise(own, levels) for own in gains]
    if joint:
        states, counts = np.unique(np.stack(quantised, axis=1), axis=0, return_counts=True)
        used, rows = counts.sum(), len(traces[0].gains)
        note = f"recorded together: {used} rows used, {rows - used} skipped because a user had no reading"
        return LawAsRead(JointStates(states, counts / used), (*notes, note), remarks, recordings)
    tallies = [np.unique(own, return_counts=True) for own in quantised]
    law = IndependentLevels([values for values, _ in tallies], [counts / counts.sum() for _, counts in tallies])
    return LawAsRead(law, notes, remarks, recordings)


def _part(entry: Mapping[str, Any]) -> str:
    return "".join(f", {key} {entry[key]!r}" for key in ("member", "sheet") if key in entry)


def _chosen(entry: Mapping[str, Any]) -> str:
    return f", where {point_text(entry['where'])}" if entry.get("where") else ""


def _read_entry(entry: Mapping[str, Any], user: int, folder: Path) -> Trace:
    try:
        for key in entry:
            if key not in _KEYS:
                misplaced = key in ("levels", "joint", "samples", "seed", "path_loss_db")
                advice = "put it under [channel], above the traces" if misplaced else suggestion(key, _KEYS)
                raise InputError(f"{key}: unknown key; {advice}")
        for key in _REQUIRED_KEYS:
            if key not in entry:
                raise InputError(f"{key}: missing")
        if not isinstance(entry["file"], str | Path):
            raise InputError(f"file: must be a path, not {entry['file']!r:.60}")
        return read_trace(**{**entry, "file": folder / entry["file"]})
    except InputError as error:
        raise InputError(f"channel.traces, user {user}: {error}") from None


def _complete_rows(traces: list[Trace]) -> tuple[np.ndarray, ...]:
    for user, trace in enumerate(traces, 1):
        if trace.interval_s != traces[0].interval_s:
            raise InputError(f"channel.joint: users 1 and {user} were recorded together, so they need one interval_s")
        if len(trace.gains) != len(traces[0].gains):
            raise InputError(
                f"channel.joint: readings recorded together need the same rows, but user 1 has "
                f"{len(traces[0].gains)} and user {user} has {len(trace.gains)}"
            )
    complete = np.logical_and.reduce([~np.isnan(trace.gains) for trace in traces])
    if not complete.any():
        raise InputError("channel.joint: no row has a reading for every user")
    return tuple(trace.gains[complete] for trace in traces)
